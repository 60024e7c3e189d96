import pytest
from playwright.async_api import expect

from tests.harness.served import SECRET, token_for
from tests.inbox.pages.browsing import IN_A_BROWSER, PHONE, button, hurry, rows

pytestmark = IN_A_BROWSER


async def test_what_waits_for_me_arrives_by_itself_with_its_age_and_deadline(site, clock):
    await site.ask("For ben", approvers=["user:ben"])
    await site.ask("Old", timeout=5 * 3600 + 30)
    clock.advance(2 * 3600)
    page = await site.open()
    await expect(rows(page)).to_contain_text(["2h ago"])
    await expect(rows(page)).to_contain_text(["3h left"])
    await site.ask("New", by="ben", approvers=["user:ana"])
    await expect(rows(page)).to_contain_text(["New", "Old"])
    await expect(page).to_have_title("(2) Inbox · Tarry")


async def test_filters_narrow_the_list_and_survive_a_reload(site, clock):
    await site.ask("Old", id="order, 7")
    clock.advance(2 * 86400)
    await site.ask("Question", "await_input")
    await site.ask("Of ben", by="ben")
    await site.acting_as().resume((await site.ask("Settled")).token, "reject")
    page = await site.open(show="open")
    gists = page.locator(".row .gist")
    await expect(gists).to_have_text(["Of ben", "Question", "Old"])
    await page.get_by_label("Reason").select_option("Input")
    await expect(gists).to_have_text(["Question"])
    await page.get_by_label("Age", exact=True).select_option("Over a day old")
    await button(page, "Clear the filters").click()
    await page.get_by_label("Age", exact=True).select_option("Over a day old")
    await expect(gists).to_have_text(["Old"])
    await page.get_by_label("Age", exact=True).select_option("Any age")
    await page.get_by_label("Requested by").fill("ben")
    await expect(gists).to_have_text(["Of ben"])
    await page.get_by_label("Requested by").fill("")
    await page.get_by_label("Run id").fill("order, 7")
    await expect(gists).to_have_text(["Old"])
    await page.reload()
    await expect(page.get_by_label("Run id")).to_have_value("order, 7")
    await expect(gists).to_have_text(["Old"])
    await page.goto("/ui#/inbox?show=done")
    await expect(rows(page)).to_contain_text(["Rejected"])


@pytest.mark.parametrize("settings", [{"jwt_secret": SECRET, "page_size": 2}])
async def test_a_long_list_has_pages(site):
    for name in "abc":
        await site.ask(name)
    page = await site.open()
    await button(page, "Next page").click()
    await expect(page.locator(".row .gist")).to_have_text(["a"])
    await expect(button(page, "Next page")).to_be_disabled()


async def test_no_row_moves_while_the_pointer_is_on_the_list(site):
    await site.ask("Aimed at")
    above = await site.ask("Above")
    page = await site.open()
    aimed = rows(page).filter(has_text="Aimed at")
    await aimed.hover()
    before = await aimed.bounding_box()
    await site.acting_as().resume(above.token, "approve")
    await site.ask("One")
    await site.ask("Two")
    await hurry(page)
    await expect(button(page, "Show 2 new")).to_be_visible()
    await expect(page.locator(".row.gone")).to_contain_text("Above")
    assert await aimed.bounding_box() == before
    await page.mouse.move(900, 400)
    await expect(page.locator(".row .gist")).to_have_text(["Two", "One", "Aimed at"])


async def test_on_a_phone_new_rows_wait_for_a_tap_and_a_pause_fills_the_screen(site):
    pause = await site.ask(
        {"x" * 80: "y" * 300, "lines": [dict.fromkeys("abcdef", "z" * 40)]}, id="i" * 200
    )
    page = await site.open(device=PHONE)
    await expect(rows(page)).to_have_count(1)
    await site.ask("Later")
    await hurry(page)
    await expect(button(page, "Show 1 new")).to_be_visible()
    await rows(page).tap()
    await expect(rows(page).first).to_be_hidden()
    await button(page, "Approve").tap()
    assert (await site.decision(pause)).decision == "approve"
    widths = [await page.evaluate("document.documentElement.scrollWidth")]
    await page.locator(".reading .back").tap()
    await expect(page.locator(".row .gist")).to_have_text(["Later"])
    for place, shown in (
        ("runs", ".row"),
        (f"run?id={pause.run_id}", ".events li"),
        ("overview", ".tenant"),
    ):
        await page.goto(f"/ui#/{place}")
        await page.locator(shown).first.wait_for()
        widths.append(await page.evaluate("document.documentElement.scrollWidth"))
    assert widths == [360] * 4


async def test_a_pause_is_found_and_approved_by_keyboard_alone(site):
    wanted = await site.ask("Wanted")
    await site.ask("Other")
    page = await site.open()
    await expect(rows(page)).to_have_count(2)
    for key in ("j", "j", "Enter"):
        await page.keyboard.press(key)
    await expect(page.get_by_role("article").get_by_role("heading", level=2)).to_be_focused()
    for _ in ("the run", "JSON", "the note"):
        await page.keyboard.press("Tab")
    await page.keyboard.type("ok, 2?\n")
    assert (await site.served.client.status(wanted.token)).state == "paused"
    await page.keyboard.press("Control+Enter")
    assert (await site.decision(wanted)).answer == {"note": "ok, 2?\n"}
    await expect(page.locator(".result")).to_be_focused()
    await page.keyboard.press("?")
    await expect(page.get_by_role("dialog", name="Keyboard shortcuts")).to_be_visible()


async def test_an_outage_is_shown_and_the_page_recovers(site):
    await site.ask("Kept")
    page = await site.open()
    await expect(rows(page)).to_have_count(1)
    await page.context.set_offline(True)
    await hurry(page)
    await expect(page.get_by_text("Reconnecting…")).to_be_visible()
    await expect(rows(page)).to_have_count(1)
    await page.get_by_role("link", name="Runs").click()
    await expect(page.get_by_role("alert")).to_contain_text("Cannot reach the server")
    await page.context.set_offline(False)
    await hurry(page)
    await expect(rows(page)).to_contain_text(["Waiting"])
    await expect(page.get_by_text("Live")).to_be_visible()


async def test_the_theme_follows_the_system_until_it_is_switched(site):
    page = await site.open(device={"color_scheme": "dark"})
    await expect(page.locator(".bar")).to_have_css("background-color", "rgb(24, 27, 30)")
    await button(page, "Switch between light and dark").click()
    await page.reload()
    await expect(page.locator(".bar")).to_have_css("background-color", "rgb(255, 255, 255)")


async def test_the_overview_shows_an_admin_every_tenant_and_leads_to_its_pauses(site, clock):
    await site.ask("At acme")
    await site.acting_as("gus", "globex").request("await_input", "At globex")
    clock.advance(90 * 60)
    page = await site.open("overview")
    await expect(page.locator(".tenant h2")).to_have_text(["acme"])

    page = await site.open("overview", token=token_for("root", scopes=["admin"]))
    globex = page.get_by_role("region", name="globex")
    figures = ["1", "1h 30m", "1h 30m", "0", "–", "–"]
    await expect(globex.locator(".figures strong")).to_have_text(figures)
    await globex.get_by_role("link", name="1 open pause").click()
    await expect(page.locator(".row .gist")).to_have_text(["At globex"])
    await page.get_by_label("Tenant").select_option("All tenants")
    await expect(rows(page)).to_have_count(2)


async def test_a_long_list_is_counted_only_as_far_as_it_is_read(site):
    for number in range(260):
        await site.ask(f"Number {number}")
    page = await site.open()
    await expect(page).to_have_title("(250+) Inbox · Tarry")
    await button(page, "Next page").click()
    await expect(page).to_have_title("(260) Inbox · Tarry")
