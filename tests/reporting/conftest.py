"""Real headless browsers. Given both of its programs, Selenium downloads nothing."""

import json
import os
import shutil

import pytest

OFFLINE = "--disable-background-networking --disable-component-update --disable-sync --disable-quic"


def programs(driver, *binaries):
    found = shutil.which(driver), next(filter(None, map(shutil.which, binaries)), None)
    if not all(found):
        pytest.skip(f"there is no {binaries[0]} with its driver")
    return pytest.importorskip("selenium.webdriver"), *found


@pytest.fixture(scope="module")
def chromium():
    webdriver, driver, binary = programs("chromedriver", "chromium", "chromium-browser")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = f"--headless --window-size=1280,900 --disable-gpu --no-first-run {OFFLINE}".split()
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    for flag in flags:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture(scope="module")
def firefox():
    webdriver, driver, binary = programs("geckodriver", "firefox-esr", "firefox")
    options = webdriver.FirefoxOptions()
    options.binary_location = binary
    options.add_argument("--headless")
    options.set_preference("network.dns.disabled", True)
    with webdriver.Firefox(options, webdriver.FirefoxService(driver)) as browser:
        yield browser


@pytest.fixture
def browser(request):
    """Chromium, unless a test asks for another by its parameter."""
    return request.getfixturevalue(getattr(request, "param", "chromium"))


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report. Afterwards Chromium must have logged and requested nothing."""
    path, logs = tmp_path / "report.html", browser.name != "firefox"

    def open_page(result, address=""):
        if isinstance(result, str):
            path.write_text(result, encoding="utf-8")
        else:
            result.save(path)
        browser.get("about:blank")
        browser.get(path.as_uri() + address)
        return lambda selector: browser.find_elements("css selector", selector)

    if logs:
        browser.get_log("performance")
    yield open_page
    if logs:
        events = [json.loads(e["message"])["message"] for e in browser.get_log("performance")]
        sent = (e for e in events if e["method"] == "Network.requestWillBeSent")
        asked = {event["params"]["request"]["url"] for event in sent}
        assert {url for url in asked if not url.startswith("data:")} == {path.as_uri()}
        assert browser.get_log("browser") == []
