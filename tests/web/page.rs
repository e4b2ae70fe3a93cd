//! The page in a real browser.

use evenkeel::internals::routes::encode::table_dump;
use rustix::process::Signal;
use serde_json::json;

use crate::browser::{Browser, END, ENTER, HOME, RIGHT, TAB, UP};
use crate::support::site::{BmpRouter, FROM_BMP, FROM_DUMP, POLICIES, Site, neighbor, prefixes, route};
use crate::{assert_has, write_even_demand};

const HOSTILE_ROUTER: &str = "<img src=x onerror=alert(1)>\"'</td><script>alert(2)</script>";
const REVERSAL: char = '\u{202e}';
const HOSTILE_FILE: &str = "<svg onload=alert(3)>&amp;.conf";
const NO_SIDEWAYS_SCROLL: &str = "document.documentElement.scrollWidth <= innerWidth";

#[test]
#[ignore = "needs chromium and chromedriver"]
fn the_page_follows_the_daemon_by_mouse_and_keyboard_and_shows_hostile_names_as_text() {
    let site = Site::new(FROM_BMP, &format!("[[policies]]\nformat = 'bird'\npath = 'out/{HOSTILE_FILE}{REVERSAL}'"));
    write_even_demand(&site, 24e9);
    let daemon = site.run();
    let browser = Browser::open(&daemon.url);
    browser.wait_text("h1", "No figures yet");
    assert_eq!(browser.value("$('#failures').hidden"), true);

    let mut router = BmpRouter::connect(daemon.address("routes.bmp_listen"), HOSTILE_ROUTER, &[0, 1, 2, 3]);
    daemon.wait_ready();
    daemon.wait_cycles(2);
    router.apply(&serde_json::from_str::<serde_json::Value>(&daemon.get("/api/v1/plan").1).unwrap()["rankings"]);
    browser.wait_text("h1", "Safe against any one failure, but two can overload a link");
    assert!(!browser.wait_text("#health", HOSTILE_FILE).contains(REVERSAL));
    browser.click("#groups button:first-child");
    browser.wait_text("#scenario h2", "With no failure");
    browser.click("#worst button");
    browser.wait_text("#scenario h2", "If c and d fail");
    browser.click("#groups button:nth-child(2)");
    browser.wait_text("#scenario h2", "If c and d fail");
    assert_has(&browser.wait_text("#health", HOSTILE_ROUTER), HOSTILE_FILE);
    assert_eq!(browser.value("$$('main img, main svg, main script').length"), 0);
    browser.wait_text("#history", "first");

    // BGP alone puts everything on the first live link: with a and b down, 24 on c's 20 Gbit/s.
    browser.click("#policy label:last-child");
    browser.click("[role=gridcell][aria-label='a and b: 120%, overloaded']");
    browser.wait_text("#scenario h2", "If a and b fail");
    assert_has(&browser.wait_text("#scenario .scrolls tbody tr:nth-child(3) td:nth-child(3)", "%"), "120%");
    assert_has(&browser.wait_text("#scenario", "What limits the plan"), "40%");
    assert_has(&browser.value("getComputedStyle(document.activeElement).backgroundImage").to_string(), "repeating");

    browser.press(&[UP, END].concat());
    browser.wait_text("#scenario h2", "If a and d fail");
    write_even_demand(&site, 30e9);
    browser.wait_text(":focus", "300%");
    browser.press(HOME);
    browser.wait_text("#scenario h2", "If a fails");
    browser.press(&[TAB, ENTER].concat());
    browser.wait_text("#scenario h2", "With no failure");

    browser.click("#address");
    browser.press(&["10.0.3.9", ENTER].concat());
    assert_has(&browser.wait_text("#explanation", "10.0.3.0/24"), "192.0.2.4");
    let foreign = "performance.getEntriesByType('resource').filter((one) => !one.name.startsWith(origin)).length";
    assert_eq!(browser.value(foreign), 0);
    assert_eq!(browser.console(), [""; 0]);
    browser.press(&["<b>", ENTER].concat());
    browser.wait_text("#explanation", "\"10.0.3.9<b>\" is not an address");

    router.link_down(3);
    browser.wait_text("#caveats", "Down: d.");
    daemon.wait_cycles(2);
    let plan: serde_json::Value = serde_json::from_str(&daemon.get("/api/v1/plan").1).unwrap();
    router.apply_on(&[0, 1, 2], &plan["rankings"]);
    browser.wait_text("[role=gridcell][aria-label='d: down already']", "–");

    daemon.signal(Signal::STOP);
    browser.wait_text("h1", "The daemon is not answering");
    assert_eq!(browser.value("$('#verdict').dataset.level"), "unknown");
    daemon.signal(Signal::CONT);
    browser.wait_text("h1", "One more failure can overload a link");
}

#[test]
#[ignore = "needs chromium and chromedriver"]
fn sixty_four_links_fit_a_desktop_and_scroll_on_a_phone_in_light_and_dark() {
    let site = Site::new(FROM_DUMP, &format!("interval = '1h'\n{POLICIES}"));
    let links = (4..64).map(|link| {
        format!("[[links]]\nname = 'transit-{link}'\ncapacity = '10G'\nneighbors = ['{}']\n", neighbor(link).address)
    });
    site.write("evenkeel.toml", site.read("evenkeel.toml") + &links.collect::<String>());
    let offers = |first: usize| (first..first + 20).map(|link| ((link % 64) as u16, route(link % 64))).collect();
    let table = prefixes().into_iter().zip(0..).map(|(prefix, first)| (prefix, offers(first)));
    site.write("table.mrt", table_dump([10, 255, 0, 1].into(), 1, &Vec::from_iter((0..64).map(neighbor)), table));
    let daemon = site.run();
    let browser = Browser::open(&daemon.url);
    browser.wait_text("#scenario", "transit-63");

    assert_eq!(browser.value("$$('[role=gridcell][data-heat]:not([data-heat=none])').length"), 64 * 64);
    let fit = "[$('#scroller').scrollWidth <= $('#scroller').clientWidth, $('[role=gridcell]').offsetWidth >= 12]";
    assert_eq!(browser.value(fit), json!([true, true]));
    let clipped = "$$('[role=rowheader]').filter((label) => label.scrollWidth > label.clientWidth).length";
    assert_eq!(browser.value(clipped), 0);
    browser.click("[role=gridcell]");
    browser.press(&[END, RIGHT].concat());
    browser.wait_text("#scenario h2", "If a and transit-63 fail");

    browser.resize(360);
    assert!(crate::support::poll(|| (browser.value(NO_SIDEWAYS_SCROLL) == true).then_some(())).is_some());
    assert_eq!(browser.value("$('#health td').getBoundingClientRect().right <= innerWidth"), true);
    let loads = browser.value("$$('#links .load').map((load) => parseInt(load.textContent))");
    assert!(loads.as_array().unwrap().iter().map(crate::number).rev().is_sorted() && loads[0] != loads[63], "{loads}");
    let green_of_background = "Number(getComputedStyle(document.body).backgroundColor.split(',')[1])";
    for (scheme, range) in [("light", 200.0..256.0), ("dark", 0.0..50.0)] {
        browser.prefer(scheme);
        assert!(range.contains(&crate::number(&browser.value(green_of_background))), "{scheme}");
    }
    assert_eq!(browser.console(), [""; 0]);
}
