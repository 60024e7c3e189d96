"""A run that asks instead of failing, and one that undoes its steps."""

import asyncio

import pytest
from playwright.async_api import expect

from tests.harness.served import token_for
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

    await button(page, "Try again").click()
    await site.decision(run.pauses[0])
    (again,) = (await site.acting_as().wait(run.id)).pauses
    await page.goto(f"/ui#/inbox?pause={again.token}")
    await expect(pause).to_contain_text("it is still down")
    await button(page, "Try again").click()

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


async def test_a_failure_is_worded_as_one_and_can_be_left_to_fail(outages, site):
    run = await started(site, "pay")
    token = run.pauses[0].token
    linked = await site.visit((await site.acting_as().link(token)).url)
    page = await site.open(pause=token)
    await expect(rows(page)).to_contain_text("pay failed")
    for each in (linked, page):
        await expect(each.locator(".pause h2")).to_have_text("pay failed")
        await expect(each.locator(".pause")).not_to_contain_text("took effect")
        await expect(button(each, "Reject")).to_have_count(0)

    await button(page, "Let it fail").click()
    await expect(page.get_by_role("dialog")).to_contain_text("The run gets the error")
    await button(page.get_by_role("dialog"), "Let it fail").click()
    await expect(page.locator(".result")).to_contain_text("Left to fail by ana")
    assert (await ended(site, run)).status == "failed"


@pytest.fixture
def freed(app):
    """`trip` registers two undos. The later one, which runs first, waits for this."""
    event = asyncio.Event()

    def refund():
        pass

    async def free_seat():
        await event.wait()

    @app.function()
    async def trip(ctx, input):
        ctx.undo(refund)
        ctx.undo(free_seat)
        await ctx.pause("approval_required", "Book it?")

    return event


def undos(page):
    return page.locator(".entries summary", has=page.get_by_text("undo", exact=True)).locator(
        ".badge"
    )


async def test_an_undos_row_follows_it_to_the_end_under_a_resting_pointer(freed, site):
    run = await started(site, "trip")
    page = await site.open("run", id=run.id)
    await expect(undos(page)).to_have_text(["Registered", "Registered"])
    await site.acting_as().cancel(run.id)
    await expect(undos(page)).to_have_text(["Registered", "Undoing"])
    await expect(page.locator(".state")).to_contain_text("Undoing. Then it ends")

    await undos(page).first.hover()
    freed.set()
    await expect(page.locator(".top .badge")).to_have_text("Cancelled")
    await expect(page.locator(".state")).not_to_contain_text("Undoing")
    await expect(undos(page)).to_have_text(["Undone", "Undone"])
    await expect(page.locator(".entries summary", has_text="free_seat")).to_have_count(1)


async def test_a_completed_run_did_not_need_its_undos(freed, site):
    run = await started(site, "trip")
    await site.acting_as().resume(run.pauses[0].token, "approve")
    page = await site.open("run", id=run.id)
    await expect(undos(page)).to_have_text(["Not needed", "Not needed"])


async def test_an_undo_that_fails_says_so_and_can_be_skipped(app, site):
    def refund():
        raise ConnectionError(ERROR)

    @app.function()
    async def buy(ctx, input):
        ctx.undo(refund, retry=0)
        raise ValueError("sold out")

    run = await started(site, "buy")
    page = await site.open("run", id=run.id)
    await expect(undos(page)).to_have_text(["Failed"])
    panel = await site.open(pause=run.pauses[0].token)
    await button(panel, "Let it fail").click()
    await expect(panel.get_by_role("dialog")).to_contain_text("This undo is skipped")
    await button(panel.get_by_role("dialog"), "Let it fail").click()

    await expect(page.locator(".top .badge")).to_have_text("Failed")
    await expect(undos(page)).to_have_text(["Failed"])
    await undos(page).click()
    await expect(page.locator(".entries")).to_contain_text(ERROR)


async def test_only_an_admin_can_force_the_end_of_a_run_that_is_undoing(freed, site):
    run = await started(site, "trip")
    page = await site.open("run", id=run.id, token=token_for("root", scopes=("admin",)))
    await expect(button(page, "Cancel")).to_be_enabled()
    await expect(button(page, "Force the end")).to_have_count(0)
    await site.acting_as().cancel(run.id)

    own = await site.open("run", id=run.id)
    await expect(own.locator(".top .badge")).to_have_text("Undoing")
    await expect(button(own, "Cancel")).to_be_disabled()
    await expect(button(own, "Force the end")).to_have_count(0)
    await own.goto("/ui#/runs")
    await expect(rows(own).locator(".badge")).to_have_text("Undoing")

    await button(page, "Force the end").click()
    await expect(page.get_by_role("dialog")).to_contain_text("The remaining undos are dropped")
    await button(page, "Drop the undos and end it").click()
    await expect(page.locator(".top .badge")).to_have_text("Cancelled")
    await expect(undos(page)).to_have_text(["Dropped", "Dropped"])
    await expect(button(page, "Force the end")).to_have_count(0)
