from playwright.async_api import expect

import tarry
from tarry_programs.agent import memory
from tests.inbox.pages.browsing import IN_A_BROWSER, button

pytestmark = IN_A_BROWSER


def bill(month):
    return f"bill {month}"


def declare_subscription(app, version):
    @app.function(version=version)
    async def subscription(ctx, month: int):
        await ctx.step(bill, month)
        await ctx.pause("approval_required")
        return await ctx.continue_as(month + 1)


async def answer(site, decision, *payloads):
    ana = site.acting_as()
    for payload in payloads:
        await ana.resume((await ana.wait("r")).pauses[0].token, decision, payload)
    await ana.wait("r")


async def test_each_part_is_named_and_leads_to_the_one_before(app, site):
    declare_subscription(app, "1")
    await site.acting_as().start("subscription", 0, id="r")
    await answer(site, "approve", *[None] * 8)
    page = await site.open("run", id="r")
    part, steps = page.locator(".state .notice strong"), page.locator(".entries .id")
    await expect(part).to_have_text("Part 8.")

    declare_subscription(app, "2")
    await answer(site, "approve", None)
    await expect(part).to_have_text("Part 9.")
    await expect(steps).to_have_text(["9/1", "9/2"])
    await expect(page.locator(".facts")).to_contain_text("function, version 2")
    await expect(page.locator(".continued").last).to_contain_text("Continued as part 9")

    await page.get_by_role("link", name="See the part before").click()
    await expect(steps).to_have_text(["8/1", "8/2"])
    await page.reload()
    await expect(part).to_have_text("Part 8.")
    await page.get_by_label("State at event").press("End")
    await expect(page.locator(".events [aria-current]")).to_contain_text("Waiting for an answer")
    await page.get_by_label("State at event").press("Home")
    await expect(page.get_by_role("button", name="Started by ana")).to_be_in_viewport()
    await expect(part).to_have_count(0)


async def test_a_conversation_spans_its_parts_and_starts_near_its_end(app, site, monkeypatch):
    monkeypatch.setattr(memory, "PART_LENGTH", 20)
    model = tarry.ScriptedModel(lambda messages: f"Heard {messages[-1]['text']}")
    app.agent("chat", model, conversation=True)
    said = [text for n in range(54) for text in (f"word {n}", f"Heard word {n}")]
    await site.acting_as().start("chat", said[0], id="r")
    await answer(site, "resume", *said[2:-2:2])
    page = await site.open("run", id="r")
    await expect(page.locator(".bubble")).to_have_text(said[6:-2])
    await button(page, "Show 6 earlier messages").click()
    await page.mouse.move(0, 0)
    await answer(site, "resume", said[-2])
    await expect(page.locator(".bubble")).to_have_text(said)

    await page.get_by_role("button", name="Continued as part 4").click()
    await expect(page.locator(".bubble")).to_have_text(said[:81])
    carried = page.locator(".continued").get_by_text("Heard word 39", exact=True)
    await expect(carried).to_be_hidden()
    await page.get_by_text("What the agent carries over").click()
    await expect(carried).to_be_visible()
