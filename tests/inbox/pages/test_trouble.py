"""A run that asks instead of failing, and one that undoes its steps."""

import asyncio

import pytest
from playwright.async_api import expect

from tests.inbox.pages.browsing import IN_A_BROWSER, button, rows

pytestmark = IN_A_BROWSER
ERROR = "the bank is <b>down</b>"


@pytest.fixture
def outages(app):
    """The errors that the next calls of `charge` raise."""
    due = [ERROR]

    def charge() -> int:
        if due:
            raise ConnectionError(due.pop(0))
        return 1

    @app.function(on_failure="ask")
    async def pay(ctx, input):
        return await ctx.step(charge)

    return due


async def started(site, program):
    ana = site.acting_as()
    return await ana.wait((await ana.start(program)).id)


async def ended(site, run):
    return await site.acting_as().wait(run.id, until="ended")


async def test_a_failed_step_shows_its_error_as_text_and_is_tried_again(outages, site):
    outages.append("it is still down")
    run = await started(site, "pay")
    page = await site.open()
    await rows(page).click()
    pause = page.locator(".pause")
    await expect(pause).to_contain_text("Step charge failed.")
    await expect(pause).to_contain_text("ConnectionError")
    await expect(pause.get_by_text(ERROR, exact=True)).to_be_visible()

    await button(page, "Try it again").click()
    await site.decision(run.pauses[0])
    (again,) = (await site.acting_as().wait(run.id)).pauses
    await page.goto(f"/ui#/inbox?pause={again.token}")
    await expect(pause).to_contain_text("it is still down")
    await button(page, "Try it again").click()

    assert (await ended(site, run)).output == 1


async def test_a_failed_step_is_given_a_result_of_its_type(outages, site):
    run = await started(site, "pay")
    page = await site.open(pause=run.pauses[0].token)
    result = page.get_by_label("The step's result")
    await result.fill('"many"')
    await button(page, "Give its result").click()
    await expect(page.locator(".pause")).to_contain_text("valid integer")
    await result.fill("7")
    await button(page, "Give its result").click()

    assert (await ended(site, run)).output == 7


async def test_a_cancelled_run_shows_that_it_is_undoing(app, site):
    freed = asyncio.Event()

    async def free_seat():
        await freed.wait()

    @app.function()
    async def book(ctx, input):
        ctx.undo(free_seat)
        await ctx.pause("approval_required", "Book it?")

    run = await started(site, "book")
    page = await site.open("run", id=run.id)
    state, events = page.locator(".state"), page.locator(".events > li > button")
    await button(page, "Cancel").click()
    await button(page, "Cancel the run").click()
    await page.mouse.move(0, 0)  # what is under the pointer is not redrawn
    await expect(state).to_contain_text("Undoing. Then it ends as cancelled.")
    await expect(events).to_contain_text(["Will undo with free_seat", "Undoing, to end as"])

    freed.set()
    await expect(page.locator(".top .badge")).to_have_text("Cancelled")
    await expect(events).to_contain_text(["free_seat finished"])
    await expect(state).not_to_contain_text("Undoing.")
