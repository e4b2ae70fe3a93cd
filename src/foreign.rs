//! Files that people offer in place of dumps or demand, told by their first bytes so that a refusal can say what they are.

const HEAD_BYTES: usize = 8192;

const ROUTE_TABLE: &str = "it is a route table as text, which is not read; have the router write an MRT dump \
                           (BIRD's `mrt dump table`, FRR's `dump bgp routes-mrt`) or send BMP";
/// From FRR, Cisco, Arista, BIRD, bgpdump, Junos, OpenBGPD, GoBGP and iproute2, in lower case.
const ROUTE_TABLE_SIGNS: [&str; 16] = [
    "bgp table version",
    "bgp routing table",
    "origin codes:",
    "next hop",
    "\"routerid\"",
    "\"bgprouteentries\"",
    "\"route-information\"",
    "table master",
    " unicast [",
    "table_dump",
    "bgp4mp",
    " destinations, ",
    "flags: * = valid",
    "\"nlri\"",
    "codes: ",
    " proto b",
];

/// What a file that could not be read is, and what to do about it.
pub fn describe(file: &[u8]) -> Option<&'static str> {
    Some(match file {
        [b'P', b'K', 3, 4, ..] => "it is a workbook or zip archive; unpack it, or save it as plain CSV",
        [0xd0, 0xcf, 0x11, 0xe0, ..] => "it is a workbook; save it as plain CSV",
        [b'P', b'A', b'R', b'1', ..] => "it is a Parquet file; save it as CSV",
        [0x0c, 0xa5, 1 | 2, 0, ..] => "it is one of nfcapd's own files; print it with `nfdump -o csv`",
        [0x04, 0x22, 0x4d, 0x18, ..] => "it is packed with LZ4; unpack it, or use gzip, bzip2, xz or zstd",
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "it is in UTF-32; save it as UTF-8",
        _ if is_capture(file) => "it is a packet capture, which only `evenkeel inspect` reads",
        [_, _, _, _, 0, 5 | 9 | 10, 0, 0..=7, 0, 0, ..] => {
            "it is MRT of a type that RFC 6396 retired; use a dump in TABLE_DUMP_V2, or updates in BGP4MP"
        }
        [_, _, _, _, 0, 6..=8 | 11 | 32 | 33 | 48 | 49, 0, _, 0, 0, ..] => "it is MRT of another protocol than BGP",
        [_, _, _, _, 0, 12 | 13 | 16 | 17, 0, _, 0, ..] => "it is an MRT dump, which belongs in `routes.mrt`",
        _ if is_bmp(file) => "it is a BMP recording, which only `evenkeel inspect` reads",
        _ => return describe_text(&crate::text::decode(&file[..file.len().min(HEAD_BYTES)]).text.to_lowercase()),
    })
}

fn describe_text(head: &str) -> Option<&'static str> {
    if ["<!doctype html", "<html"].iter().any(|start| head.trim_start().starts_with(start)) {
        return Some("it is a web page, such as a login or an error page");
    }
    if head.contains("date first seen") {
        return Some("it is one of nfdump's tables as text, with rounded figures; print it with `-o csv`");
    }
    // A table of flows may have a next hop too.
    let has_traffic = ["byte", "bps", "bit/s"].iter().any(|unit| head.contains(unit));
    (!has_traffic && ROUTE_TABLE_SIGNS.iter().any(|sign| head.contains(sign))).then_some(ROUTE_TABLE)
}

/// Whether a file starts as pcap or pcapng does.
pub fn is_capture(file: &[u8]) -> bool {
    matches!(
        file,
        [0xa1, 0xb2, 0xc3 | 0x3c | 0xcd, ..]
            | [0xd4 | 0x4d | 0x34, _, 0xb2, 0xa1, ..]
            | [10, 13, 13, 10, _, _, 0, _, ..]
    )
}

/// Whether these bytes start with the header of a BMP message.
pub fn is_bmp(bytes: &[u8]) -> bool {
    matches!(bytes, [3, 0, 0, _, _, 0..=6, ..])
}
