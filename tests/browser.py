"""Chromium for the tests of pages: its screens, its keyboard, and the accessibility check."""

import shutil
from contextlib import contextmanager

import pytest

SCREENS = {"desktop": {"width": 1280, "height": 800}, "phone": {"width": 360, "height": 740}}


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        pytest.skip("needs the system package chromium")
    expect.set_options(timeout=90_000)
    options = {"executable_path": program, "args": ["--disable-gpu", "--disable-software-rasterizer"]}
    with sync_playwright() as playwright, playwright.chromium.launch(**options) as browser:
        yield browser


@contextmanager
def new_page(browser):
    """It shares no storage with other pages. A script error fails the test."""
    errors = []
    with browser.new_context() as context:
        context.set_default_timeout(90_000)
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert not errors


def tab_to(control):
    """Reach a control with the Tab key alone."""
    control.wait_for()
    for _ in range(150):
        if control.evaluate("control => control === document.activeElement"):
            return
        control.page.keyboard.press("Tab")
    raise AssertionError(f"the Tab key never reaches {control}")


def press(control, key="Enter"):
    tab_to(control)
    control.page.keyboard.press(key)


def type_in(control, text):
    """The text takes the place of what a field holds. In a list of choices, it picks by the first letters."""
    press(control, "ControlOrMeta+a")
    control.page.keyboard.type(text)


def assert_accessible(page):
    """axe-core finds no fault of any weight, and nothing makes the page wider than its screen."""
    from axe_playwright_python.sync_playwright import Axe

    results = Axe().run(page)
    assert results.violations_count == 0, results.generate_report()
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
