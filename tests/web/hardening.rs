//! Many scrapes at once, foreign host names, and text that would rearrange a log.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::support::site::{FROM_DUMP, Site, neighbor, prefixes, route};
use crate::support::{PATIENCE, Running, evenkeel, fail, succeed};

fn send_get(daemon: &Running, path: &str, host: &str) -> TcpStream {
    let mut stream = TcpStream::connect(daemon.url.trim_start_matches("http://")).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(stream, "GET {path} HTTP/1.1\r\nhost: {host}\r\nconnection: close\r\n\r\n").unwrap();
    stream
}

fn read_answer(mut stream: TcpStream) -> String {
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn five_hundred_scrapes_at_once_on_forty_links_add_under_50_megabytes() {
    use evenkeel::internals::routes::encode::table_dump;

    let site = Site::new(FROM_DUMP, "interval = '1h'");
    let link = |n: usize| {
        format!("[[links]]\nname = 'transit-{n}'\ncapacity = '10G'\nneighbors = '{}'\n", neighbor(n).address)
    };
    site.write("evenkeel.toml", site.read("evenkeel.toml") + &(4..40).map(link).collect::<String>());
    let offers = |n: usize| (0..3).map(|step| (n + step) % 40).map(|link| (link as u16, route(link))).collect();
    let table = prefixes().into_iter().enumerate().map(|(n, prefix)| (prefix, offers(n)));
    site.write("table.mrt", table_dump([10, 255, 0, 1].into(), 1, &Vec::from_iter((0..40).map(neighbor)), table));
    let daemon = site.run();
    let resident = daemon.wait_ready().get("process_resident_memory_bytes", &[]);

    let clients: Vec<_> = (0..500).map(|_| send_get(&daemon, "/metrics", "localhost")).collect();
    for answer in clients.into_iter().map(read_answer) {
        assert!(answer.starts_with("HTTP/1.1 200") && answer.len() > 500_000, "{}", answer.len());
    }
    let added = daemon.peak_memory() - resident;
    println!("500 scrapes added {:.1} MB", added / 1e6);
    assert!(added < 50e6, "{added}");
}

#[test]
fn the_start_time_tells_one_run_from_the_next() {
    let site = Site::new(FROM_DUMP, "");
    let [first, second] = [(); 2].map(|()| site.run().metrics().get("process_start_time_seconds", &[]));
    assert!(first > 1.7e9 && second > first, "{first} {second}");
}

#[test]
fn host_names_are_checked_once_some_are_listed_as_init_lists_them() {
    let site = Site::new(FROM_DUMP, "");
    let code = |daemon: &Running, path, host| read_answer(send_get(daemon, path, host))[9..12].to_owned();
    assert_eq!(code(&site.run(), "/metrics", "other.example"), "200");

    site.write("evenkeel.toml", succeed(evenkeel().arg("init").arg(site.path("table.mrt"))));
    let daemon = Running::start(site.command(&["run"]).env("EVENKEEL_HTTP__LISTEN", "127.0.0.1:0"));
    for path in ["/", "/metrics", "/api/v1/status"] {
        for host in ["localhost:9790", "LOCALHOST.", "127.0.0.1:80", "[::1]:9790"] {
            assert_eq!(code(&daemon, path, host), "200", "{host}");
        }
        for host in ["other.example", "localhost.other.example:9790", "127.0.0.1.other.example", ""] {
            assert_eq!(code(&daemon, path, host), "403", "{host}");
        }
    }
    site.write("evenkeel.toml", site.read("evenkeel.toml").replace("\"localhost\"", "\"http://localhost\""));
    assert!(fail(&mut site.command(&["check"]), 78).contains("http.allowed_hosts"));
}

#[test]
fn a_file_s_name_cannot_start_a_line_of_the_log_or_reverse_one() {
    let site = Site::new(FROM_DUMP, "");
    site.write("evenkeel.toml", site.read("evenkeel.toml").replace("demand.csv", "*.csv"));
    site.write("x\nERROR forged \u{202e}.csv", "prefix,bps\n");
    let daemon = site.run();
    daemon.wait_output("forged");
    for text in [daemon.output(), fail(&mut site.command(&["plan"]), 65)] {
        assert!(!text.contains("\nERROR forged") && !text.contains('\u{202e}'), "{text}");
    }
}
