//! An HTTP server on loopback that says what a test tells it to.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener};

/// Answers each request, given as its whole text, until the test program ends. It closes each connection.
pub fn serve(answer: impl Fn(&str) -> String + Send + 'static) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten().map(BufReader::new) {
            let mut request = String::new();
            while stream.read_line(&mut request).is_ok_and(|length| length > 2) {}
            let length = request.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
            let _ = stream.by_ref().take(length.unwrap_or(0)).read_to_string(&mut request);
            let _ = stream.get_mut().write_all(answer(&request).as_bytes());
        }
    });
    address
}

pub fn response(status: u16, body: &str) -> String {
    format!("HTTP/1.1 {status} X\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}", body.len())
}
