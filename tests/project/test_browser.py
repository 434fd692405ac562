"""The samples and Django's admin in headless Chromium."""

import os
import subprocess
import sys
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import pytest
from selenium import webdriver
from selenium.common.exceptions import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from ..support.processes import environment, require, serving

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    " --disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1100,620"
)


class Page:
    def __init__(self, driver):
        self.driver = driver

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def click(self, selector, then):
        self.find(selector).click()
        self.shows(then)

    def shows(self, text):
        wait = WebDriverWait(self.driver, 30, 0.05, [WebDriverException])
        assert wait.until(lambda _: text in self.find("body").text, f"no {text!r} on the page")

    def loses(self, text):
        wait = WebDriverWait(self.driver, 30, 0.05, [WebDriverException])
        assert wait.until(lambda _: text not in self.find("main").text, f"{text!r} is still there")


@pytest.fixture
def page(tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = require("chromium")
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    for flag in *FLAGS.split(), *as_root, only_loopback, f"--user-data-dir={tmp_path / 'profile'}":
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(require("chromedriver"))) as driver:
        yield Page(driver)


@pytest.fixture
def shops(tmp_path):
    store = f"sqlite:///{tmp_path}/zero.db"
    with serving("flask --app shared_cart run --port {port}", ZERO_STORE=store) as server:
        yield server.url


def test_the_demo_keeps_all_20_additions_and_flasks_own_session_does_not(page, tmp_path):
    store = f"sqlite:///{tmp_path}/zero.db"
    with serving("flask --app flask_shop run --port {port}", ZERO_STORE=store) as server:
        page.driver.get(server.url)
        page.click("#race button", then="20 \N{MULTIPLICATION SIGN} Sencha")
        assert page.find("#drop-in").text == "20 of 20 kept"
        assert 0 < int(page.find("#flask-own").text.removesuffix(" of 20 kept")) < 20


def test_the_two_shops_share_one_cart(page, shops):
    page.driver.get(shops)
    page.click("[value=assam]", then="Last changed in the Flask shop")
    page.click(".twin", then="served by Django")
    page.click("[value=assam]", then="Last changed in the Django shop")
    page.click(".twin", then="served by Flask")
    assert "2 \N{MULTIPLICATION SIGN} Assam €12" in page.find("#cart").text
    assert {each["name"] for each in page.driver.get_cookies()} == {"session", "csrftoken"}


@pytest.mark.parametrize("shop", ["flask", "django"])
def test_the_editor_shows_a_304_and_a_refused_edit(page, shops, shop):
    page.driver.get(f"{shops}/{shop}/products/sencha/edit")
    page.shows("200: loaded")
    page.click("#refresh", then="304: nothing has changed")
    page.click("#save", then="200: saved")
    page.click("#colleague", then="a colleague raised the price")
    page.click("#save", then="412: refused")
    assert page.find(".refused").is_displayed()


@pytest.mark.parametrize("shop", ["flask", "django"])
def test_the_devices_page_lists_and_revokes(page, shops, shop):
    def sign_in_elsewhere(browser):
        client = build_opener(ProxyHandler({}), HTTPCookieProcessor())
        client.addheaders = [("User-Agent", browser)]
        client.open(f"{shops}/flask/sign-in", b"name=Ann").close()
        return client

    def is_signed_in(client):
        with client.open(f"{shops}/{shop}/") as answer:
            return b"Sign out" in answer.read()

    markup = '"><img src=x>' + "W" * 200
    others = [sign_in_elsewhere(name) for name in (markup, "(Android) Firefox/133.0")]
    page.driver.get(f"{shops}/{shop}/")
    page.click("#account", then="Any name will do")
    page.find("[name=name]").send_keys("Ann")
    page.click("#sign-in", then="This device")
    assert page.find(".devices li:last-child small").get_attribute("textContent") == markup
    assert page.find("html").get_property("scrollWidth") <= page.find("html").size["width"]

    page.find("[aria-label='Revoke Firefox on Android']").click()
    page.loses("Firefox on Android")
    assert list(map(is_signed_in, others)) == [True, False]
    page.click("#revoke-others", then="No other devices")
    assert list(map(is_signed_in, others)) == [False, False]
    page.click("#sign-out", then="Nothing yet")
    assert page.find("#account").text == "Sign in"


class Admin:
    """A Django project with two superusers, ``admin`` and ``clerk``."""

    def __init__(self, folder, engine):
        self.variables = {
            "DJANGO_SETTINGS_MODULE": "tests.project.admin_settings",
            "TEST_FOLDER": folder,
            "TEST_ENGINE": engine,
        }
        self.manage(
            "shell",
            "--command=from django.core.management import call_command; call_command('migrate')\n"
            "for name in 'admin', 'clerk': User.objects.create_superuser(name, '', 'password')",
        )

    def manage(self, *args):
        command = [sys.executable, "-m", "django", *args]
        return subprocess.check_output(command, env=environment(**self.variables), text=True)

    def serving(self):
        return serving("django runserver --noreload --insecure 127.0.0.1:{port}", **self.variables)


def log_in(page, server, name):
    page.driver.get(f"{server.url}/site-admin/")
    page.find("[name=username]").send_keys(name)
    page.find("[name=password]").send_keys("password")
    page.click("[type=submit]", then="Site administration")


def test_revoking_from_the_command_line_logs_the_browser_out_of_the_admin(page, tmp_path):
    admin = Admin(tmp_path, "zero_django.sessions")
    with admin.serving() as server:
        log_in(page, server, "admin")
        assert admin.manage("zero", "revoke", "1") == "Revoked 1 session.\n"
        page.driver.refresh()
        page.shows("Password:")


def test_the_admins_page_lists_searches_and_revokes(page, tmp_path):
    markup = '"><img src=x>' + "W" * 200
    with Admin(tmp_path, "zero_django.drop_in").serving() as server:
        cookies = []
        for name, browser in ("clerk", "Phone"), ("clerk", markup), ("admin", "Desk"):
            page.driver.delete_all_cookies()
            page.driver.execute_cdp_cmd("Network.setUserAgentOverride", {"userAgent": browser})
            log_in(page, server, name)
            cookies.append(f"sessionid={page.driver.get_cookie('sessionid')['value']}")

        def statuses():
            return [server.request("/site-admin/", cookie=each).status for each in cookies]

        page.click(".model-livesession a", then="2 users on this page")
        page.find("#searchbar").send_keys("cle")
        page.click("#toolbar [type=submit]", then="1 user on this page")
        assert page.find(".device bdi").text == markup
        for width in 375, 800, 1030, 1350:
            size = {"width": width, "height": 700, "deviceScaleFactor": 1, "mobile": False}
            page.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
            for box in page.find("html"), page.find(".results"):
                assert box.get_property("scrollWidth") <= box.get_property("clientWidth")

        page.click(".device ~ .revoke button", then="Revoked session")
        assert statuses() == [200, 302, 200]
        page.click(".owner button", then="Nobody who matches is logged in")
        assert statuses() == [302, 302, 200]
        page.click(".breadcrumbs a", then="1 session of clerk")
