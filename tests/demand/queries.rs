//! Queries against a server that misbehaves to order.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use evenkeel::internals::demand::Demand;
use evenkeel::internals::settings::Settings;

use crate::programs::server::{response, serve};
use crate::programs::site::{FROM_DUMP, Site};
use crate::programs::succeed;
use crate::programs::wait::wait_for_state;
use crate::support::{settings, settings_text};

#[test]
fn a_failed_empty_or_partial_answer_is_a_doubt_and_keeps_the_last_good_one() {
    let rows = |count| (0..count).fold("prefix,bps\n".to_owned(), |text, n| text + &format!("10.0.{n}.0/24,1000\n"));
    let good = response(200, &rows(20));
    let next = Arc::new(Mutex::new(good.clone()));
    let to_send = Arc::clone(&next);
    let address = serve(move |request| match request.contains("Bearer open-sesame\r") {
        true => to_send.lock().unwrap().replace("$REQUEST", &request.replace("\r\n", " ")),
        false => response(401, "who are you?"),
    });
    let secret = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&secret, "open-sesame\r\n").unwrap();
    let query = format!(
        "[demand.query]\nurl = 'http://{address}'\nsql = 'x'\ninterval = '100ms'\nsecret_file = {:?}",
        secret.path()
    );
    let demand = Demand::new(&settings(&query, ["", ""]));
    demand.start_queries();
    let wait_for = |text: &str| {
        let doubts = || demand.status(Instant::now()).doubts;
        wait_for_state(doubts, |doubts| {
            doubts.first().map_or(text.is_empty(), |one| !text.is_empty() && one.detail.contains(text))
        });
    };
    wait_for("");
    for (answer, complaint) in [
        (response(500, "Code: 60. No such table\nat frame 1"), "HTTP 500: Code: 60. No such table"),
        (response(200, ""), "it is empty"),
        (response(200, &rows(0)), "no rows"),
        (good[..good.len() - 18].to_owned(), "cut short"),
        (response(200, &(rows(20) + "Killed\n")), "it is partial"),
        (response(200, &(rows(20) + ",9000\n")), "the first is line 22"),
        (response(200, "prefix,bytes\n10.0.0.0/8,5\n"), "does not say over what time"),
        (response(200, &rows(9)), "went from 20 prefixes to 9"),
        (
            format!("HTTP/1.1 302 X\r\nlocation: http://{address}/\r\nconnection: close\r\ncontent-length: 0\r\n\r\n"),
            "HTTP 302",
        ),
        ("HTTP/1.0 400 X\r\n\r\nnot understood: $REQUEST".to_owned(), "HTTP 400: its answer holds the secret"),
    ] {
        *next.lock().unwrap() = answer;
        wait_for(complaint);
        assert!(!format!("{:?}", demand.status(Instant::now())).contains("sesame"));
        assert_eq!(demand.snapshot(Instant::now()).rates.len(), 20, "{complaint}");
        next.lock().unwrap().clone_from(&good);
        wait_for("");
    }
    std::fs::write(&secret, "changed").unwrap();
    wait_for("HTTP 401: who are you?");
}

#[test]
fn unsafe_or_unclear_queries_are_refused() {
    for (section, link, complaint) in [
        ("[demand.query]\nurl = 'http://me:sesame@localhost'\nsql = 'x'", "", "it holds a secret"),
        ("[demand.query]\nurl = 'http://localhost/?password=sesame'\nsql = 'x'", "", "it holds a secret"),
        ("[demand.query]\nurl = 'localhost:8123'\nsql = 'x'", "", "must be a URL"),
        ("[demand.query]\nurl = 'http://localhost'", "", "either `sql` or `promql`"),
        ("[demand.query]\nurl = 'http://localhost'\nsql = 'x'\nhistory = '1d'", "", "needs {start} and {end}"),
        ("files = 'x'", "counters = 'a=\"b\"'", "needs a [demand.counters]"),
        (
            "files = 'x'\n[demand.counters]\nurl = 'http://localhost'\nspeed = 'x'",
            "counters = 'a=\"b\"'",
            "needs {link}",
        ),
    ] {
        let error = Settings::parse(&settings_text(section, [link, ""]), Path::new("/")).unwrap_err().to_string();
        assert!(error.contains(complaint) && !error.contains("sesame"), "{error}");
    }
}

#[test]
fn check_warns_of_inputs_that_the_daemon_would_refuse() {
    let site = Site::new(FROM_DUMP, "");
    let good = site.read("evenkeel.toml");
    site.write("other.csv", "prefix,bytes\n10.0.0.0/8,5\n");
    let query = "[demand.query]\nurl = 'http://127.0.0.1'\nsql = 'x'\nsecret_file = 'absent'";
    for (from, to, warning) in [
        ("demand.csv", "other.csv", "does not say over what time"),
        ("files = ['demand.csv']", query, "absent: No such file"),
        ("127.0.0.1:0", "203.0.113.77:9790", "http.listen: 203.0.113.77 is not an address of this machine"),
    ] {
        site.write("evenkeel.toml", good.replace(from, to));
        assert!(succeed(&mut site.command(&["check", "--format", "json"])).contains(warning), "{warning}");
    }
}
