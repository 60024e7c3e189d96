"""A function that serves as an A2A agent: it asks, works, and hands back artifacts.

tarry serve tarry.examples.trip
curl http://127.0.0.1:8080/.well-known/agent-card.json
"""

import tarry
from tarry import a2a

app = tarry.App()

SIGHTS = {
    "lisbon": ["Alfama", "Belém", "Sintra"],
    "kyoto": ["Fushimi Inari", "Arashiyama", "Gion"],
}


def sights_in(city: str) -> list[str]:
    """Stands in for a search."""
    return SIGHTS.get(city.strip().lower(), [])


@app.function()
async def trip(ctx: tarry.Context, message: a2a.Message) -> str | a2a.Message:
    """Plan a few days in a city."""
    if message.text.strip().lower() == "help":
        return a2a.reply("Ask me for a trip to Lisbon or Kyoto.")
    city = next((name.title() for name in SIGHTS if name in message.text.lower()), None)
    if city is None:
        city = (await a2a.ask(ctx, "Which city?")).text

    a2a.status(ctx, f"Looking at {city}")
    sights = await ctx.step(sights_in, city)
    if not sights:
        raise tarry.Rejected(f"I know nothing of {city}")
    days = "".join(f"Day {day}: {sight}\n" for day, sight in enumerate(sights, 1))
    plan = a2a.Part(raw=days.encode(), filename="plan.txt", media_type="text/plain")
    a2a.artifact(ctx, plan, {"city": city, "days": len(sights)}, name="plan")
    return f"Here are {len(sights)} days in {city}."
