from datetime import UTC, datetime

import pytest
from playwright.async_api import expect

import tarry
from tests.harness.served import token_for
from tests.harness.waiting import eventually
from tests.inbox.pages.browsing import IN_A_BROWSER, PHONE, button, hurry, rows

pytestmark = IN_A_BROWSER
ODD = "<b>eu</b>, kind=a&b #1"
NOTE = "<img src=x> the audit\u202e"


@pytest.fixture
def clock():
    return tarry.ManualClock(datetime(2027, 1, 4, 8, 30, tzinfo=UTC).timestamp())


@pytest.fixture
def app():
    app, ana = tarry.App(), tarry.Identity("acme", "ana", "cron")

    @app.function()
    async def report(ctx, input=None):
        await ctx.pause("approval_required")

    app.schedule(report, "0 * * * *", tz="Asia/Tokyo", identity=ana)
    app.schedule(report, "0 * * * *", name=ODD, overlap="skip", identity=ana)
    return app


def card(page, name="report"):
    return page.get_by_role("region", name=name, exact=True)


def admin():
    return token_for("root", "ops", scopes=["admin"])


async def fire(site, clock):
    async def asleep(firings):
        for schedule in await site.acting_as().schedules():
            entries = (await site.acting_as().replay(schedule.run_id)).entries
            last = schedule.last.at if schedule.last else None
            if last != firings or not any(it["kind"] == "sleep" for it in entries.values()):
                return False
        return True

    before = (await site.acting_as().schedules())[0]
    await eventually(lambda: asleep(before.last and before.last.at))
    clock.advance(3600)
    await eventually(lambda: asleep(before.next_at))


async def test_it_shows_times_and_firings_and_leads_to_the_runs(site, clock):
    page = await site.open(token=admin(), device={"locale": "en-US"})
    await page.get_by_role("link", name="Schedules").click()
    await expect(card(page).locator("dd")).to_contain_text(
        ["At the start of every hourAsia/Tokyo", "report", "Jan 4, 2027, 18:00in ", "None yet"]
    )
    await fire(site, clock)
    await fire(site, clock)
    await expect(card(page, ODD).locator("dd").last).to_contain_text("10:00Skipped: run ")
    await card(page).get_by_role("link", name="19:00").click()
    await expect(page.locator(".state")).to_contain_text("2027-01-04T10:00:00Z")

    for name, runs in (("report", 2), (ODD, 1)):
        await page.go_back()
        await card(page, name).get_by_role("link", name="All its runs").click()
        await expect(rows(page)).to_have_count(runs)

    await page.go_back()
    await card(page, ODD).get_by_role("link", name="History").click()
    await expect(page.get_by_role("heading", level=1)).to_have_text(f"Schedule {ODD}")
    await expect(page.locator(".events > li")).to_contain_text(["Fired", "Skipped a firing: run"])
    await expect(page.locator(".top button:visible")).to_have_text(["Hold", "Release"])


async def test_its_owner_holds_and_releases_it_by_keyboard_alone(site):
    page = await site.open()
    await page.keyboard.press("4")
    await expect(card(page)).to_contain_text("Active")
    for key in ("j", "Tab", "Tab", "Enter"):
        await page.keyboard.press(key)
    await page.keyboard.type(NOTE)
    for key in ("Tab", "Tab", "Enter"):
        await page.keyboard.press(key)
    await expect(card(page).locator(".notice")).to_contain_text("Held by ana")
    await expect(card(page).locator(".notice p")).to_have_text("<img src=x> the auditU+202E")
    await expect(card(page)).to_contain_text("None while it is held")
    assert [it.held for it in await site.acting_as().schedules()] == [True, False]

    await expect(button(card(page), "Release")).to_be_focused()
    for key in ("Enter", "Tab", "Enter"):
        await page.keyboard.press(key)
    await expect(button(card(page), "Hold")).to_be_focused()
    assert [it.held for it in await site.acting_as().schedules()] == [False, False]


async def test_whoever_may_not_steer_it_is_told_why(site):
    await site.served.client.pause_schedule(ODD)
    for token, name, action, why in (
        (token_for("ben"), "report", "Hold", "For the schedule's owner or an admin"),
        (token_for(scopes=["agent:read"]), "report", "Hold", "Your token only reads"),
        (token_for(), ODD, "Release", "For whoever placed the hold, or an admin"),
    ):
        shown = card(await site.open("schedules", token=token), name)
        await expect(button(shown, action)).to_be_disabled()
        await expect(shown.locator(".hint")).to_have_text(why)


async def test_the_servers_refusal_is_shown(site):
    await site.acting_as().pause_schedule("report")
    page = await site.open("schedules")
    await button(card(page), "Release").click()
    await site.acting_as().release_schedule("report")
    await button(page, "Release the schedule").click()
    await expect(page.get_by_role("dialog", name="That did not work")).to_contain_text("not held")
    await button(page, "Close").click()
    await expect(card(page)).to_contain_text("Active")


async def test_a_tenant_with_none_is_told_how_to_declare_one(site):
    page = await site.open("schedules", token=token_for(tenant="other"))
    await expect(page.locator(".empty")).to_contain_text("No schedules")
    await expect(page.locator(".empty code")).to_contain_text("app.schedule(")


async def test_on_a_phone_it_fits_and_is_held_by_touch(site, clock):
    page = await site.open("schedules", device=PHONE)
    await fire(site, clock)
    await fire(site, clock)
    await hurry(page)
    await expect(card(page, ODD)).to_contain_text("Skipped")
    await button(card(page, ODD), "Hold").tap()
    await page.get_by_label("Note").fill("x" * 300)
    await button(page, "Hold the schedule").tap()
    await expect(card(page, ODD)).to_contain_text("On hold")
    assert await page.evaluate("document.documentElement.scrollWidth") == 360


async def test_among_the_pauses_its_hold_can_only_be_released(site):
    await site.acting_as().pause_schedule(ODD, "The audit")
    page = await site.open()
    await expect(rows(page)).to_contain_text(f"Schedule {ODD} is on hold")
    await rows(page).click()
    panel = page.get_by_role("article")
    await expect(panel.get_by_role("button")).to_have_text(["Release"])
    await panel.get_by_role("link", name=ODD).click()
    await expect(card(page, ODD)).to_be_focused()

    await page.go_back()
    await button(panel, "Release").click()
    await expect(panel.get_by_role("heading", level=2)).to_have_text(f"Schedule {ODD} was on hold")
    assert not any(it.held for it in await site.acting_as().schedules())
