"""A household's browser, as far as HTTP goes."""

import httpx

from tests.gateway.site import HOME, ok


def invite(inviter, home=HOME):
    """The secret in the link."""
    return ok(inviter.post(f"{home}/invitations"))["link"].partition("#invitation=")[2]


class Browser(httpx.Client):
    def __init__(self, url):
        super().__init__(base_url=url, trust_env=False, timeout=120, verify=False)

    def read(self, secret, **more):
        return self.post("/v1/sign-in/invitation", json={"invitation": secret, **more})

    def accept(self, secret, **more):
        shown = self.read(secret, **{name: more[name] for name in more.keys() & {"attempt"}}).json()
        answer = {"consent": True, "terms_id": shown.get("terms", {}).get("terms_id")}
        return self._keeping_token(self.post("/v1/sign-in", json={"invitation": secret} | answer | more))

    def come_back(self, url=""):
        return self._keeping_token(self.post(f"{url}/v1/sign-in/token"))

    def _keeping_token(self, reply):
        if reply.status_code == 200:
            self.headers["Authorization"] = f"Bearer {reply.json()['access_token']}"
        return reply


def invited(site, home=HOME, inviter=None):
    browser = Browser(site.url)
    ok(browser.accept(invite(inviter or site.operator, home)))
    browser.id = ok(browser.get("/v1/me"))["client_id"]
    return browser
