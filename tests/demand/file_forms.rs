//! Demand files as people and programs save them give the clean file's result, or say what is wrong.

use evenkeel::internals::demand::FileDemand;
use serde_json::json;

use crate::support::{inspect_bytes, settings};

const CLEAN: &str = "prefix,bps\n198.51.100.0/24,1500000\n2001:db8::/32,250000\n";

pub fn read_with(keys: &str, bytes: &[u8]) -> Result<Vec<(String, f64)>, String> {
    let settings = settings(&format!("files = 'demand.csv'\n{keys}"), ["", ""]).demand;
    let demand = FileDemand::parse(bytes, &settings).map_err(|error| error.to_string())?;
    assert_eq!(demand.warnings, [""; 0]);
    Ok(demand.rates.iter().map(|(prefix, rate)| (prefix.to_string(), rate.round())).collect())
}

pub fn clean() -> Result<Vec<(String, f64)>, String> {
    Ok(vec![("198.51.100.0/24".to_owned(), 1.5e6), ("2001:db8::/32".to_owned(), 2.5e5)])
}

/// `$A` and `$B` stand for the clean file's two prefixes.
pub fn filled(form: &str) -> Vec<u8> {
    form.replace("$A", "198.51.100.0/24").replace("$B", "2001:db8::/32").into_bytes()
}

#[track_caller]
pub fn assert_clean(forms: &[&str]) {
    forms.iter().for_each(|form| assert_eq!(read_with("", &filled(form)), clean(), "{form}"));
}

#[test]
fn encodings_and_line_ends() {
    for end in ["\n", "\r\n", "\r", "\r\r\n"] {
        let text = format!("Zürich\n{CLEAN}").replace('\n', end);
        let marked = format!("\u{feff}{text}");
        for bytes in [
            text.clone().into_bytes(),
            text.trim_end().into(),
            marked.clone().into_bytes(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.chars().map(|c| c as u8).collect(),
        ] {
            assert_eq!(read_with("", &bytes), clean(), "{bytes:?}");
        }
    }
}

#[test]
fn separators_quotes_and_number_marks() {
    assert_clean(&[
        "prefix\tbps\n$A\t1500000\n$B\t250000\n",
        "prefix | bps\n-------|----\n$A | 1500000\n$B | 2.5e5\n",
        "prefix    bps\n$A   1500000\n$B  250000\n",
        "sep=;\nprefix;bps\n$A;1.500.000\n$B;250.000\n",
        "prefix;kbps\n$A;1.500,00\n$B;250\n",
        "prefix;Mbps\n$A;1,500\n$B;0,25\n",
        "\"prefix\",\"bps\"\n\"$A\",\"1,500,000\"\n\"$B\",\"250,000\"",
        "prefix,Mbps\n$A,\"1,5\"\n$B,\"0,25\"\n",
        "prefix,kbps\n$A,1500\n$B,250.000\n",
        "prefix;bps\n$A;1\u{a0}500\u{a0}000\n$B;250'000\n",
    ]);
}

#[test]
fn titles_comments_and_other_columns() {
    assert_clean(&[
        "Traffic by prefix, in Mbps\nRouter,192.0.2.1\n\n,,\nprefix,bps,\n$A,1500000,\n,,\n\n$B,250000,\nTotal,1750000,\n",
        "# prefix,Mbps\nprefix,bps\n# it's \"odd,\"\n$A,1500000 # big, old\n$B,250000,# small\n",
        "Destination, Mbps\nprefix,bps\n$A,1500000\n$B,250000\n",
        "# prefix,bps\n$A,1500000\n$B,250000\n",
        "Note,BPS,Source IP,PREFIX\n\"two\nlines, \"\"quoted\"\"\",1500000,10.0.0.1,$A\n5\" disk,250000,10.0.0.2,$B\n",
        "Prefix,Bps\n$A,1500000\nPrefix,Bps\n$B,250000\n",
        "Network,Prefix,In (Mbps),Out (Mbps),Unit,Date\nAcme,$A,9,1.5,Sales,last week\nEmca,$B,9,0.25,IT,\n",
        "prefix,peak_bps,bps,pps,capacity_bps\n$A,9,1500000,9,9\n$B,9,250000,9,9\n",
    ]);
}

#[test]
fn units_and_prefixes() {
    assert_clean(&[
        "Destination,Traffic (Mbit/s)\n$A,1.5\n$B,0.25\n",
        "dstPrefix,rateKbps\n$A,1500\n$B,250\n",
        "prefix,bytes per second\n$A,187500\n$B,31250\n",
        "prefix,traffic\n$A,1.5 Mbps\n$B,250k\n",
        "prefix,bps\n$A,187.5 kB/s\n$B,0.25M\n",
        "cidr,value,unit\n$A,1.5,Mbit/s\n$B,250,kbps\n",
        "prefix,bps\n198.51.100.77/24,1000000\n::ffff:198.51.100.0/120,500000\n2001:0DB8:0::1/32,250000\n",
        "net,mask,sampling rate,bps\n198.51.100.0,24.0,100.0,15000\n2001:db8::,32.0,,250000\n",
        "network,netmask,bps\n198.51.100.0,255.255.255.0,1500000\n2001:db8::,32,250000\n",
    ]);
}

#[test]
fn bytes_over_an_interval() {
    assert_clean(&[
        "prefix,bytes,seconds\n$A,56250000,300\n$B,1875000,60\n",
        "prefix,octets,interval\n$A,56250000,5m\n$B,9375000,00:05:00\n",
        "prefix,MB,duration (min)\n$A,56.25,5\n$B,9.375,5\n",
        "prefix,Bytes per 5 min\n$A,56250000\n$B,9375000\n",
        "prefix;bytes;interval_s\n$A;375.000;2\n$B;62.500;2\n",
        "start,end,prefix,bytes\n2024-01-31T12:00Z,2024-01-31T12:05Z,$A,56250000\n2024-01-31T12:00Z,2024-01-31T12:05Z,$B,9375000\n",
    ]);
}

#[test]
fn timestamped_samples_are_averaged_with_absent_prefixes_idle() {
    assert_clean(&[
        "timestamp,prefix,bps\n1700000300,$A,2000000\n1700000000,$A,1000000\n1700000000,$B,500000\n",
        "time,prefix,bps\n12:00:00,$A,1000000\n12:00:02,$B,250000\n12:05:01,$A,2000000\n12:05:04,$B,250000\n",
        "Date;Time;Prefix;Bytes\n31/01/2024;23:55;$A;37500000\n01/02/2024;00:00;$A;75000000\n01/02/2024;00:00;$B;18750000\n",
        "time,prefix,bytes\n45323.996528,$A,37500000\n45324,$A,75000000\n45324,$B,18750000\n",
    ]);
}

#[test]
fn the_window_and_statistic_apply_to_timestamped_samples() {
    let file = filled("time,prefix,bps\n0,$A,900\n300,$A,100\n600,$A,200\n900,$A,400\n");
    for (keys, rate) in
        [("", 400.0), ("statistic = 'peak'", 900.0), ("statistic = 'p50'", 200.0), ("window = '10m'", 300.0)]
    {
        assert_eq!(read_with(keys, &file).unwrap()[0].1, rate, "{keys}");
    }
}

#[test]
fn json_and_pmacct() {
    let purge = |net: &str, mask, bytes| {
        let stamps = ("2024-01-31 12:00:00", "2024-01-31 12:05:00");
        json!({"event_type": "purge", "net_dst": net, "mask_dst": mask, "ip_src": "10.0.0.1", "packets": 9, "bytes": bytes,
               "stamp_inserted": stamps.0, "stamp_updated": stamps.1})
    };
    let (first, second) = (purge("198.51.100.0", 24, 56_250_000), purge("2001:db8::", 32, 9_375_000));
    assert_clean(&[
        "{\"prefix\": \"$A\", \"bps\": 1500000}\n\n{\"Mbps\": \"0.25\", \"prefix\": \"$B\", \"tags\": [1]}",
        "[\n {\"prefix\": \"$A\", \"bps\": 1.5e6},\n {\"prefix\": \"$B\", \"bps\": 250000}\n]",
        &format!("{{\"event_type\": \"purge_init\"}}\n{first}\n{second}\n{{\"event_type\": \"purge_close\"}}\n"),
    ]);
    let csv = "--START (7)--\nDST_NET,DST_MASK,SAMPLING_RATE,PACKETS,BYTES\n\
               198.51.100.0,24,100,9,562500\n2001:db8::,32,0,9,9375000\n--END (7)--\n";
    assert_eq!(read_with("file_interval = '5m'", csv.as_bytes()), clean());
    assert_eq!(read_with("file_interval = '5m'", csv.replace(',', "  ").as_bytes()), clean());
}

#[test]
fn what_is_ambiguous_or_damaged_is_refused_with_its_cause() {
    for (form, complaint) in [
        ("prefix;Mbps\n$A;1.500\n", "line 2: \"1.500\" is ambiguous"),
        ("prefix,Mbps\n$A,\"1,500\"\n", "could be 1500 or 1.5"),
        ("prefix,Mbps\n$A,0.5\n$A,\"0,5\"\n$B,1.500\n", "line 4: \"1.500\" is ambiguous"),
        ("prefix,traffic\n$A,15\n", "has no unit"),
        ("prefix,Bps\n$A,15\n", "bits or bytes"),
        ("prefix,bps,Mbps\n$A,1,2\n", "both \"bps\" and \"Mbps\""),
        ("prefix,bytes\n$A,15\n", "over what time"),
        ("time,prefix,bps\n01/02/2024,$A,1\n02/02/2024,$A,1\n", "the day or the month"),
        ("time,prefix,bytes\n45323,$A,1\n45324,$A,1\n", "seconds or days"),
        ("src_prefix,bps\n$A,15\n", "no header"),
        ("$A,15\n$B,15\n", "no header"),
        ("prefix,packets\n$A,15\n", "line 1 has no column of outbound traffic"),
        ("prefix,bps\n$A,1,500,000\n", "quote a number"),
        (" \n", "empty"),
        ("prefix,bps\n", "no rows"),
        ("prefix,bps\n$A,15\n2001:d", "line 3: the file ends in the middle"),
        ("prefix,bps\n$A,15\n$B,", "line 3: the file seems cut short"),
        ("prefix,bps,note\n$A,15,\"open\n$B,15,\n", "line 2: a quote opens"),
        ("{\"prefix\": \"$A\", \"bps\": 15}\n{\"prefix\": \"$B\", \"bps\": 1", "line 2: the file ends"),
        ("--START (7)--\nprefix,bps\n$A,15\n", "half written"),
        ("prefix,bps\n$A,15\n\0\0\0\0", "line 3: it has zero bytes"),
        ("--START (7)--\nprefix,bps\n$A,15\n--END (7)--\n--START (8)--\n$A,15\n--END (8)--\n", "2 of pmacct's batches"),
        ("prefix,sampling_rate,bps\n$A,1:100,15\n", "not a sampling rate"),
        ("PK\x03\x04", "workbook"),
    ] {
        let error = read_with("", &filled(form)).unwrap_err();
        assert!(error.contains(complaint), "{form:?}: {error}");
    }
    assert!(read_with("", "x".repeat(70_000).as_bytes()).unwrap_err().contains("limit"));
}

#[test]
fn flags_settle_what_a_file_leaves_open() {
    let file = filled("prefix;MB\n$A;1,500\n");
    let rate =
        |mark| inspect_bytes(&file, &["--interval", "8s", "--decimal-mark", mark]).unwrap().0["prefixes"].clone();
    assert_eq!([rate(","), rate(".")], [json!({"198.51.100.0/24": 1.5e6}), json!({"198.51.100.0/24": 1.5e9})]);
}

#[test]
fn a_bad_row_is_reported_with_its_line_and_many_refuse_the_file() {
    let good = "192.0.2.7,10\n".repeat(20);
    let file = format!("prefix,bps\r\n\r\n{good}10.0.0.0/33,5\n10.0.0.0/8,-5\n10.0.0.0/8,\x1b[2J\n");
    let (report, warnings) = inspect_bytes(file.as_bytes(), &[]).unwrap();
    assert_eq!(report, json!({"kind": "demand", "prefixes": {"192.0.2.7/32": 200.0}, "bad_rows": 3}));
    assert!(warnings.contains("input: line 23: \"10.0.0.0/33\"") && warnings.contains("line 24: \"-5\""), "{warnings}");
    assert!(!warnings.contains('\x1b'));
    let error = inspect_bytes(format!("{file}10.0.0.0/8,1e999\n").as_bytes(), &[]).unwrap_err();
    assert!(error.contains("input: 4 of 24 rows are bad; the first is line 23"), "{error}");
}
