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

/// Two periods of the clean file's traffic, with `$T` in `row` for each one's time.
fn two_periods(header: &str, row: &str, times: [&str; 2]) -> String {
    let rows = [(times[0], "$A,1000000"), (times[0], "$B,500000"), (times[1], "$A,2000000")];
    rows.iter().fold(format!("{header},prefix,bps\n"), |text, (time, rest)| {
        text + &row.replace("$T", time) + "," + rest + "\n"
    })
}

#[test]
fn of_several_times_the_one_that_tells_periods_apart_is_used() {
    let (full, clock) = (["2024-01-31 12:00:00", "2024-01-31 12:05:00"], ["12:00", "12:05"]);
    assert_clean(&[
        &two_periods("EventDate,EventTime", "2024-01-31,$T", full),
        &two_periods("exported,at", "2024-02-01 09:00:00,$T", full),
        &two_periods("_start,_stop,_time", "2024-01-31T12:00:00Z,2024-01-31T13:00:00Z,$T", full),
        &two_periods("d,t", "2024-01-31,$T", clock),
        &two_periods("d,t", "$T,12:00", ["2024-01-30", "2024-01-31"]),
        &two_periods("stamp_updated", "$T", full),
        &two_periods("t", "$T", full).replacen('\n', "\nDateTime,String,UInt64\n", 1),
        "end,prefix,bytes\n1700000300,$A,37500000\n1700000600,$A,75000000\n1700000600,$B,18750000\n",
    ]);
    let error = read_with("", &filled("hour,minute,prefix,bps\n1,0,$A,5\n1,30,$A,5\n2,0,$A,5\n")).unwrap_err();
    assert!(error.contains("no one column tells its periods apart"), "{error}");
}

#[test]
fn routers_that_are_polled_at_different_times_add_up() {
    for offset in [2, 150] {
        let rows =
            |time: u32| format!("{time},edge1,$A,1000000\n{},edge2,$A,500000\n{time},edge1,$B,250000\n", time + offset);
        assert_clean(&[&format!("time,router,prefix,bps\n{}{}{}", rows(0), rows(300), rows(600))]);
    }
    assert_clean(&[
        "router,prefix,bps,reviewed\nedge1,$A,1000000,2024-01-31\nedge2,$A,500000,2023-06-01\nedge1,$B,250000,2024-01-31\n",
        &prometheus(json!([
            {"metric": {"net": "$A", "pop": "x"}, "values": [[1700000000, "1e6"], [1700000060, "1e6"]]},
            {"metric": {"net": "$A", "pop": "y"}, "values": [[1700000007, "5e5"], [1700000067, "5e5"]]},
            {"metric": {"net": "$B", "pop": "x"}, "values": [[1700000000, "25e4"], [1700000060, "25e4"]]},
        ])),
    ]);
}

#[test]
fn the_words_around_a_unit_count() {
    for (heading, per_bps) in [
        ("M bps", 1e-6),
        ("Mega bits per second", 1e-6),
        ("bit_rate", 1.0),
        ("bytes_ps", 0.125),
        ("rate(egress_bytes_total[5m])", 0.125),
        ("prefix:egress_bytes:rate5m", 0.125),
        ("dOctets", 37.5),
        ("Bytes / 5 min", 37.5),
        ("Mbps 01/2024", 1e-6),
        ("sum(multiply(Bytes, SamplingRate))", 37.5),
    ] {
        let form = format!("prefix,\"{heading}\"\n$A,{:e}\n$B,{:e}\n", 1.5e6 * per_bps, 2.5e5 * per_bps);
        assert_eq!(read_with("file_interval = '5m'\ndecimal_mark = '.'", &filled(&form)), clean(), "{heading}");
    }
    for heading in ["divide(multiply(sum(Bytes), 8), 300)", "bytes*8", "sum(Bytes) / 300", "bytes (millions)"] {
        let error = read_with("file_interval = '5m'", &filled(&format!("prefix,\"{heading}\"\n$A,5\n"))).unwrap_err();
        assert!(error.contains("the heading scales its unit"), "{heading}: {error}");
    }
}

#[test]
fn a_series_name_gives_its_destination_and_direction() {
    assert_clean(&[
        "Time,192.0.2.1 - $A,[$B]\n2024-01-31 12:00,1.5 Mb/s,250 kb/s\n",
        "Time;{a_src=10.0.0.0/8, dst=$A};{instance=192.0.2.1, prefix=$B}\n2024-01-31 12:00;1.5 Mb/s;250 kb/s\n",
        "Time,$A: in,$A: out,$B min,$B avg,$B max\n2024-01-31 12:00,9 Gb/s,1.5 Mb/s,1 b/s,250 kb/s,9 Gb/s\n",
        "Time,Metric,Value\n2024-01-31 12:00,{prefix=$A},1.5 Mb/s\n2024-01-31 12:00,{prefix=$B},250 kb/s\n",
        &prometheus(json!([
            {"metric": {"dst": "$A", "network": "prod", "target": "192.0.2.1"}, "value": [1.7e9, "1500000"]},
            {"metric": {"net_dst": "2001:db8::", "mask_dst": "32", "sampling_rate": "10"}, "value": [1.7e9, "250000"]},
        ])),
    ]);
}

#[test]
fn what_may_be_missing_or_misread_is_remarked_on() {
    let summary = "Summary\nflows,bytes,packets\n9,4000,9\n";
    for (form, remark) in [
        ("Time,$A,Other\n2024-01-31 12:00,1 Mb/s,9 Mb/s\n", "\"Other\" names no one prefix"),
        ("prefix,sample_rate,bps\n$A,1000,5\n", "name it `sampling_rate`"),
        ("time,prefix,direction,bps\n0,$A,in,5\n0,$A,out,5\n", "inbound traffic would count too"),
        ("dst_net,bps\n0.0.0.0,75\n$B,25\n", "75% of its traffic is to 0.0.0.0/0"),
        (&format!("ts,td,val,ibyt\n1700000000,300,$A,1000\n\n{summary}"), "hold 25% of the bytes in its summary"),
        (&flows_each(3, 20), "span 60 seconds, and are spread over 300"),
    ] {
        let (_, warnings) = inspect_bytes(&filled(form), &["--interval", "5m"]).unwrap();
        assert!(warnings.contains(remark), "{form}: {warnings}");
    }
}

/// Flows of these seconds, one after the other, at the clean file's rates.
fn flows_each(seconds: u32, count: u32) -> String {
    let rows =
        |start| format!("{start},{seconds},6,$A,{}\n{start},{seconds},6,$B,{}\n", 187_500 * seconds, 31_250 * seconds);
    (0..count).fold("first,duration,proto,dst,bytes\n".to_owned(), |text, n| text + &rows(1_700_000_100 + n * seconds))
}

#[test]
fn the_time_that_flows_cover_is_not_misjudged() {
    let stray = flows_each(60, 5) + "0,0,1,$B,0\n1695705133,4294967,1,$B,0\n";
    let minutes = (0..10).map(|n| format!("{0},$A,11250000\n{0},$B,1875000\n", n * 60)).collect::<String>();
    for form in [flows_each(60, 10), stray, format!("time,prefix,bytes\n{minutes}")] {
        for keys in ["", "file_interval = '5m'"] {
            assert_eq!(read_with(keys, &filled(&form)), clean(), "{keys} {form}");
        }
    }
    let long_flows = (1..=5).map(|n| format!("0,{0},6,$A,11250000\n0,{0},6,$B,1875000\n", 7200 + n * 60));
    for (form, complaint) in [
        (&*format!("first,last,proto,dst,bytes\n{}", long_flows.collect::<String>()), "but all end within 240"),
        ("duration,dstAddr,bytes,flows\n300,$A,56250000,5\n0,$B,9375000,1\n", "over what time"),
        ("dstAddr,bytes,bps,bpp\n$A,56250000,1500000,9\n$B,9375000,750000000,9\n", "over what time"),
    ] {
        assert_eq!(read_with("file_interval = '5m'", &filled(form)), clean(), "{form}");
        assert!(read_with("", &filled(form)).unwrap_err().contains(complaint), "{form}");
    }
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
        "ts,td,da,ibyt,bps\n1700000100,300,$A,56250000,1500000\n1700000110,0.1,$B,9375000,750000000\n",
        "start,end,sourceIPv4Address,destinationIPv4Address,octetDeltaCount,samplingInterval\n\
         0,300,10.0.0.1,$A,562500,100\n7,9,10.0.0.1,$B,93750,100\n",
        "dst_net,timestamp_start,timestamp_end,bytes\n$A,1700000100,0000-00-00 00:00:00.0,56250000\n\
         $B,1700000400,1970-01-01 00:00:00.0,9375000\n",
        "first\tduration\tdstNet\tbytes\n0\t300.000\t$A\t56250000\n9\t0.100\t$B\t9375000\n",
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
        ("DstAddr\tDstNetMask\tbps\n::ffff:198.51.100.7\t\\N\t5\n", "198.51.100.7/32"),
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
        &json!({"meta": meta, "data": {"prefix": ["$A", "$B"], "bps": [1500000, 250000]}}).to_string(),
        &json!({"prefix": ["$A", "$B"], "bps": [1500000, 250000]}).to_string(),
        &json!({"row_1": objects[0], "row_2": objects[1]}).to_string(),
        "[\"prefix\", \"bps\"]\n[\"String\", \"UInt64\"]\n[\"$A\", 1500000]\n[\"$B\", 250000]\n",
        &format!(
            "{}\n{}\n{}\n{}\n",
            json!({"meta": meta}),
            json!({"row": objects[0]}),
            json!({"row": ["$B", 250000]}),
            json!({"totals": {"prefix": "", "bps": 1750000}})
        ),
        "prefix\tbps\nString\tUInt64\n$A\t1500000\n$B\t250000\n\n\t1750000\n",
        "DstAddr,bps\n$A,1500000\n$B,250000\n\n::,1750000\n",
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
        (&format!("prefix,bps\n{rows}Code: 209. DB::NetException: Timeout\n"), "DB::NetException: Timeout"),
        ("{\"prefix\": \"$A\", \"bps\": 5}\n{\"exception\": \"Code: 241\"}\n", "reports an error: Code: 241"),
        (&prometheus(json!([{"metric": {"__name__": "out_pps", "net": "$A"}, "value": [1, "1"]}])), "outbound bit/s"),
        ("Time,out_bytes_total{net=$A}\n2024-01-31 12:00,5\n2024-01-31 12:05,9\n", "running total"),
        ("Date first seen  Duration Proto  Dst IP Addr  bps\n2024-01-31 12:00:00  0.1 any  $A  300 M\n", "-o csv"),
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
