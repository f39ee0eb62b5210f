"""Takes the docs' picture of the console from the demo: ``make picture``."""

import sys
from pathlib import Path

from gridloop.contracts.credentials import ALL_FEEDERS, Credential, hash_secret, new_secret
from gridloop.contracts.enrolment import PROGRAM_NAMES
from gridloop.demo.served import Demo
from gridloop.gateway.settings import GatewaySettings
from tests.browser import chromium, new_page
from tests.gateway.site import serving

PICTURE = Path(__file__).parents[3] / "docs" / "images" / "operator.png"


def serve_demo(server, homes):
    """Gives the demo at its opening, and the fragment that signs an operator in."""
    demo, secret = Demo(PROGRAM_NAMES, homes, GatewaySettings()), new_secret()
    gateway = server.app.state.gateway = demo.system.gateway
    client = {"client_id": "operator", "role": "operator", "secret_hash": hash_secret(secret)}
    demo.system.publish([Credential(**gateway.header(ALL_FEEDERS), **client)])
    server.run(demo.warm_up(lambda _: None))
    return demo, f"#client=operator&secret={secret}"


def main():
    with serving() as server, chromium() as browser, new_page(browser) as page:
        _, sign_in = serve_demo(server, homes=100)
        page.set_viewport_size({"width": 1280, "height": 900})
        page.goto(f"{server.url}/operator{sign_in}")
        page.wait_for_selector("#page[aria-busy=false]")
        if page.inner_text("#verdict") != "All is well":
            sys.exit(f"The demo is not healthy:\n{page.inner_text('#attention')}")
        bottom = page.locator("#history").evaluate("part => part.getBoundingClientRect().bottom")
        page.screenshot(path=PICTURE, clip={"x": 0, "y": 0, "width": 1280, "height": bottom + 10})


if __name__ == "__main__":
    main()
