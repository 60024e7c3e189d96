"""The agents of other frameworks, in the inbox."""

import pytest
from playwright.async_api import expect

from tests.harness.kits import kit_for, script
from tests.inbox.pages.browsing import IN_A_BROWSER, button, rows

pytestmark = IN_A_BROWSER


@pytest.mark.parametrize("framework", ["pydantic_ai", "openai_agents", "langgraph"])
async def test_its_conversation_is_shown_and_its_call_is_approved(app, site, framework):
    paid = []

    def refund(cents: int) -> str:
        """Pay money back."""
        paid.append(cents)
        return "sent"

    # Only this imports the framework, so that collecting the tests does not.
    kit = kit_for(framework)
    think = script([("refund", {"cents": 129})], closing=lambda seen: "It is <b>paid</b>.")
    app.adopt("support", kit.agent(think, [refund], ["refund"]))
    ana = site.acting_as()
    run = await ana.wait((await ana.start("support", "My mug came broken.")).id)

    page = await site.open("run", id=run.id)
    conversation = page.locator("section.conversation")
    await expect(conversation.locator(".bubble")).to_have_text(["My mug came broken."])
    await expect(conversation).to_contain_text("Calls refund")

    inbox = await site.open()
    await rows(inbox).filter(has_text="support wants to call refund").click()
    await expect(inbox.locator(".pause .members")).to_have_text(["cents129"])
    assert paid == []
    await button(inbox, "Approve").click()

    await expect(page.locator(".top .badge")).to_have_text("Completed")
    said = ["My mug came broken.", "It is <b>paid</b>."]
    await expect(conversation.locator(".bubble")).to_have_text(said)
    await expect(conversation.locator(".tool")).to_contain_text("refund returned")
    await expect(conversation.locator(".tool")).to_contain_text("sent")
    assert paid == [129]
