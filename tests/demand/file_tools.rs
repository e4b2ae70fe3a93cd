//! Demand as other tools write it: series, lists of flows, answers of databases, and files that are something else.

use std::io::Write;
use std::process::Command;

use serde_json::{Value, json};

use crate::file_forms::{assert_clean, clean, filled, read_with};
use crate::support::{inspect, inspect_bytes};

#[test]
fn times_and_prefixes_are_told_by_their_values() {
    assert_clean(&[
        "Zeit,Ziel,bps\n2024-01-31 12:00,$A,1000000\n2024-01-31 12:00,$B,500000\n2024-01-31 12:05,$A,2000000\n",
        "prefix,packets,bps,x\n$A,1700000009,1000000,1700000000\n$B,1700000019,500000,1700000000\n$A,9,2000000,1700000300\n",
        "period,prefix,bytes\n2024-01-31 12:00,$A,37500000\n2024-01-31 12:05,$A,75000000\n2024-01-31 12:05,$B,18750000\n",
        "Router,192.0.2.1\ntime,bps,prefix\n2024-01-31,1500000,$A\n2024-01-31,250000,$B\n",
        "DSTADDR,DSTNETMASK,SAMPLINGRATE,BPS\n198.51.100.7,24,1000,1500\n2001:db8::7,32,1000,250\n",
        "bucket,prefix,bps\n1,$A,1000000\n1,$B,500000\n2,$A,2000000\n",
        "prefix,bps,reviewed\n$A,1500000,2024-01-31\n$B,250000,2023-06-01\n",
        "Exporter,Destination Route Prefix/LEN,Avg Mbits/s\n192.0.2.1,$A,1.5\n192.0.2.1,$B,0.25\n",
        "Remote network     Average kbit/s\n$A    1500\n$B   250\n",
        "\"Time\",\"$A\",\"$B\"\n2024-01-31 12:00:00,1 Mb/s,500 kb/s\n2024-01-31 12:05:00,2 Mb/s,\n",
        "Time;bps {prefix=$A};bps {prefix=$B};Note\n1700000000000;1500000;250000;1750000\n",
    ]);
}

#[test]
fn rows_that_may_be_a_series_are_not_added_up_in_silence() {
    let (report, warnings) = inspect_bytes(&filled("when,prefix,bps\nMon,$A,5\nTue,$A,5\n"), &[]).unwrap();
    assert_eq!(report["prefixes"], json!({"198.51.100.0/24": 10.0}));
    assert!(warnings.contains("give them a `time` column"), "{warnings}");
}

#[test]
fn flows_count_by_their_bytes_over_the_whole_period() {
    for form in [
        // The burst alone would be 750 Mbit/s.
        "firstSeen,duration,dstNet,bytes,bps,flows\n2024-01-31 12:00:00.000,300.000,$A,56250000,1500000,5\n\
         2024-01-31 12:01:40.000,0.100,$B,9375000,750000000,1\n",
        "ts,te,td,pr,val,fl,flP,ipkt,ipktP,ibyt,ibytP,ipps,ibps,ibpp\n\
         2024-01-31 12:00:00,2024-01-31 12:05:00,300.000,any,$A,5,83.3,9,83.3,56250000,99.9,1,1500000,9\n\
         2024-01-31 12:01:40,2024-01-31 12:01:40,0.000,any,$B,1,16.7,9,16.7,9375000,0.1,1,0,9\n\n\
         Summary\nflows,bytes,packets,avg_bps,avg_pps,avg_bpp\n6,65625000,18,1750000,2,9\n",
        "start,end,prefix,bytes\n0,290,$A,50000000\n299,300,$A,6250000\n7,9,$B,9375000\n",
        "start,duration,prefix,proto,bps\n0,300,$A,6,1500000\n10,3,$B,6,25000000\n",
        "{\n\"t_first\": \"2024-01-31T12:00:00.000\", \"t_last\": \"2024-01-31T12:05:00.000\",\n\
         \"dst_net\": \"$A\", \"in_bytes\": 56250000, \"out_bytes\": 7}\n\
         {\"first\": \"2024-01-31T12:00:09\", \"last\": \"2024-01-31T12:00:10\", \"dstnet\": \"$B\", \"bytes\": 9375000, \"bps\": 7.5e7}",
        "TimeReceived,DstNetPrefix,DstPort,Bytes\n1700000100,$A,80,50000000\n1700000101,$B,80,9375000\n1700000400,$A,80,6250000\n",
    ] {
        for keys in ["", "file_interval = '5m'"] {
            assert_eq!(read_with(keys, &filled(form)), clean(), "{keys} {form}");
        }
    }
}

#[test]
fn a_mask_that_is_unknown_or_of_the_other_family_merges_nothing() {
    let read = |form: &str| read_with("", form.as_bytes());
    for (form, prefix) in [
        ("ip_dst,mask_dst,bps\n198.51.100.7,0,5\n", "198.51.100.7/32"),
        ("prefix,bps\n2001:db8::7/0,5\n", "2001:db8::7/128"),
        ("dst_addr,dst_net,bps\n198.51.100.7,0.0.0.0/0,5\n", "198.51.100.7/32"),
        ("dst4_addr,dst_net,dst_mask,bps\n198.51.100.7,,0,5\n", "198.51.100.7/32"),
        ("DstAddr,DstNetMask,bps\n::ffff:198.51.100.7,24,5\n", "198.51.100.0/24"),
        ("DstAddr,DstNetMask,bps\n::ffff:198.51.100.7,120,5\n", "198.51.100.0/24"),
        ("prefix,bps\n0.0.0.0/0,5\n", "0.0.0.0/0"),
    ] {
        assert_eq!(read(form), Ok(vec![(prefix.to_owned(), 5.0)]), "{form}");
    }
    assert!(read("net_dst,mask_dst,bps\n0.0.0.0,0,5\n").unwrap_err().contains("sends no masks"));
}

fn prometheus(result: Value) -> String {
    json!({"status": "success", "data": {"result": result}}).to_string()
}

#[test]
fn the_answers_of_databases_are_read() {
    let meta = json!([{"name": "prefix", "type": "String"}, {"name": "bps", "type": "UInt64"}]);
    let objects = json!([{"prefix": "$A", "bps": "1500000"}, {"prefix": "$B", "bps": "250000"}]);
    assert_clean(&[
        &prometheus(json!([
            {"metric": {"net": "$A", "job": "flows"}, "value": [1.7e9, "1500000"]},
            {"metric": {"__name__": "egress_bytes_per_second", "net": "$B"}, "value": [1.7e9, "31250"]},
        ])),
        &prometheus(json!([
            {"metric": {"prefix": "$A"}, "values": [[1700000000, "1e6"], [1700000300, "2e6"]]},
            {"metric": {"prefix": "$B"}, "values": [[1700000300, "500000"]]},
        ])),
        &format!("{:#}", json!({"meta": meta, "data": objects, "rows": 2})),
        &json!({"meta": meta, "data": [["$A", 1500000], ["$B", 250000]]}).to_string(),
    ]);
}

#[test]
fn what_is_not_read_is_refused_as_what_it_is() {
    let rows = "$A,15\n".repeat(100);
    for (form, complaint) in [
        (&*prometheus(json!([])), "no rows"),
        (&prometheus(json!([{"metric": {"__name__": "bytes_total", "net": "$A"}, "value": [1, "1"]}])), "not a rate"),
        (r#"{"status": "error", "error": "query timed out"}"#, "reports an error: query timed out"),
        (r#"{"data": {"result": []}, "warnings": ["store b is down"]}"#, "may be partial: store b"),
        (&format!("prefix,bps\n{rows}Code: 241. DB::Exception: Memory limit\n"), "DB::Exception: Memory limit"),
        (r#"{"colour": "blue"}"#, "needs keys like"),
        ("{\n\"colour\": \"blue\"\n}", "needs keys like"),
        ("{\n\"data\": [\n", "cut short"),
        ("exporter,bps\n192.0.2.1,15\n", "no header"),
        ("   Network    Next Hop    Metric Path\n*> $A 192.0.2.1 0 64501 i\n", "route table as text"),
        ("inet.0: 2 destinations, 4 routes\n$A *[BGP/170] 1d\n", "route table as text"),
        ("<!DOCTYPE html>\n<title>Sign in</title>", "web page"),
        ("AAAA\0\x05\0\x01\0\0\0\x04AAAA", "type that RFC 6396 retired"),
    ] {
        let error = read_with("", &filled(form)).unwrap_err();
        assert!(error.contains(complaint), "{form:?}: {error}");
    }
}

#[test]
#[ignore = "needs gzip, bzip2, xz and zstd"]
fn packed_files_are_read_whole_or_refused() {
    let halves = ["prefix,bps\n$A,1500000\n", "$B,250000\n"].map(filled);
    for program in ["gzip", "bzip2", "xz", "zstd", "pzstd"] {
        let pack = |half: &Vec<u8>| {
            let mut file = tempfile::NamedTempFile::new().unwrap();
            file.write_all(half).unwrap();
            Command::new(program).arg("-c").arg(file.path()).output().unwrap().stdout
        };
        let mut packed: Vec<u8> = halves.iter().flat_map(pack).collect();
        assert_eq!(read_with("", &packed), clean(), "{program}");
        let error = read_with("", &packed[..packed.len() - 6]).unwrap_err();
        assert!(error.contains("cut short"), "{program}: {error}");
        for position in 0..packed.len() {
            packed[position] ^= 1;
            let damaged = read_with("", &packed);
            assert!(damaged.is_err() || damaged == clean(), "{program}, byte {position}: {damaged:?}");
            packed[position] ^= 1;
        }
    }
}

#[test]
#[ignore = "needs EVENKEEL_CORPUS"]
fn files_from_the_field_give_their_right_readings() {
    let folder = std::path::PathBuf::from(std::env::var_os("EVENKEEL_CORPUS").unwrap()).join("field");
    let cases: Value = serde_json::from_slice(&std::fs::read(folder.join("right.json")).unwrap()).unwrap();
    let read = |name: &str| {
        let flags = cases[name]["command"].as_str().unwrap_or_default().split(' ').skip(2);
        inspect(&folder.join(name), &Vec::from_iter(flags)).map(|(report, _)| report)
    };
    for (name, case) in cases.as_object().unwrap() {
        if case["right"].is_object() {
            assert_eq!(read(name).map(|report| report["prefixes"].clone()), Ok(case["right"].clone()), "{name}");
        } else if case["right"].as_str().unwrap().contains("route table as text") {
            assert!(read(name).unwrap_err().contains("route table as text"), "{name}");
        }
    }
    assert_eq!(read("nfdump-171-dn-slash0.csv").unwrap()["prefixes"]["203.0.113.128/32"], 1e5);
    assert!(read("pmacct-net-mask0.json").unwrap_err().contains("sends no masks"));
    assert!(read("bmp-in-tcp.pcap").unwrap_err().contains("it holds BMP"));
    assert_eq!(read("table.mrt.xz").unwrap(), read("good.mrt").unwrap());
}
