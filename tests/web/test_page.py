"""The web page, in Chromium."""

from contextlib import asynccontextmanager

from playwright.async_api import async_playwright, expect

from tests.support.daemon import running_daemon
from tests.support.networks import network
from tests.support.outside import program

RING = network("AX XB AY:150 YB")
expect.set_options(timeout=60_000)


@asynccontextmanager
async def page_of(daemon):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program("chromium"))
        page, problems, asked = await browser.new_page(), [], []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: asked.append(request.url))
        await page.goto(f"http://{daemon.http}/")
        yield page
        assert not problems
        assert all(url.startswith(f"http://{daemon.http}/") for url in asked)
        await browser.close()


async def test_preview_create_cut_and_repair_by_keyboard(tmp_path):
    name = "<img src=x onerror=alert(1)>"
    async with (
        running_daemon(tmp_path, "--wait-to-restore", "0s", network=RING) as daemon,
        page_of(daemon) as page,
    ):
        details = page.locator("#details")

        async def press(text, **options):
            await page.get_by_role("button", name=text, **options).first.press("Enter")

        await expect(page.locator("#map circle")).to_have_count(4)
        await press("New")
        for field, text in {
            "source": "A",
            "destination": "B",
            "percent": "0",
            "name": name,
        }.items():
            await page.locator(f"input[name={field}]").fill(text)
        await press("Preview")
        await expect(details).to_contain_text("adds a cost of 4")
        assert not (await daemon.client.export()).connections
        await press("Create")
        await expect(details.locator("h2")).to_contain_text(name)
        await expect(page.locator("#map path.route.working")).to_have_count(2)

        await press("Links")
        await press("XB")
        await expect(details.locator(".spectrum rect")).to_have_count(1)
        await press("Cut fibre")
        await expect(page.locator("#map path.down")).to_have_count(1)
        await press("Services")
        await press(name)
        await expect(page.locator("#map path.route.restoration")).to_have_count(2)
        await press("Links")
        await press("XB")
        await press("Repair fibre")
        await expect(page.locator("#map path.down")).to_have_count(0)
        await press("Events")
        await expect(page.locator("#list")).to_contain_text("signal is back")


async def test_it_signs_in_and_searches_ten_thousand_services(tmp_path):
    (tokens := tmp_path / "tokens").write_text("noc operator secret-one\n")
    spec = {"source": "A", "destination": "X", "gbps": 0.01}
    leg = {"role": "ROLE_WORKING", "gbps": 0.01, "lightpaths": ["p"]}
    plan = {
        "lightpaths": [
            {"id": "p", "mode": "100G", "segments": [{"nodes": ["A", "X"], "links": ["AX"]}]}
        ],
        "connections": [{"id": f"c{n}", "spec": spec, "legs": [leg]} for n in range(10_000)],
    }
    async with running_daemon(tmp_path, "--tokens", tokens, network=RING) as daemon:
        daemon.client.metadata = [("authorization", "Bearer secret-one")]
        await daemon.client.ApplySnapshot(part=plan)
        async with page_of(daemon) as page:
            await page.locator("input[name=token]").fill("secret-one")
            await page.keyboard.press("Enter")
            await expect(page.locator("#totals")).to_contain_text("Services10,000")
            await expect(page.locator("#list button")).to_have_count(200)
            await page.get_by_role("searchbox").fill("C999")
            await expect(page.locator("#list button")).to_have_count(11)
