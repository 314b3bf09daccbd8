//! The ways in which real modules word the same reply. Most layouts are those of public bug reports,
//! logs and manuals, with values of our own. The rest are our own variations on them.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::bench::{Bench, IMEI, IMSI};
use super::lines::exchange;
use crate::bearer::lines::parameters;
use crate::{Bearer, Purpose, Status};

/// The first status of a module that gives these replies.
async fn status_with(replies: &[(&'static str, &'static str)]) -> Status {
    let mut bench = Bench::new();
    replies.iter().for_each(|(command, reply)| bench.answer(command, reply));
    bench.status().await
}

/// The bearer in a `+CGCONTRDP` line whose fields after the APN are `fields`, with each
/// placeholder replaced by an address. Quectel writes IPv6 as dotted octets.
fn bearer(fields: &str) -> Bearer {
    let v6 = |last: u8| format!("32.1.13.184.0.0.0.0.0.0.0.0.0.0.0.{last}");
    let addresses = [
        ("V4", "10.0.0.2".to_owned()),
        ("V6", v6(2)),
        ("GW4", "10.0.0.1".to_owned()),
        ("GW6", "254.128.0.0.0.0.0.0.0.0.0.0.0.0.0.1".to_owned()),
        ("DNS4", "192.0.2.53".to_owned()),
        ("DNS6", v6(0x53)),
        ("P4", "192.0.2.5".to_owned()),
        ("P6", v6(5)),
        ("Q4", "192.0.2.6".to_owned()),
        ("NONE6", ["0"; 16].join(".")),
    ];
    let fields = addresses.iter().fold(fields.to_owned(), |fields, (name, address)| {
        fields.replace(name, &format!("\"{address}\""))
    });
    let text = format!("+CGCONTRDP: 4,6,\"sos\",{fields}\r\nOK");
    parameters(&exchange(Some("AT+CGCONTRDP=4"), &text).0.unwrap(), 4)
}

#[test]
fn both_families_on_one_line_give_two_addresses_and_no_dns_server_as_pcscf() {
    let bearer = bearer("V4,V6, GW6,DNS4 DNS6,DNS4 DNS6");
    assert_eq!(format!("{:?}", bearer.addresses), "[(10.0.0.2, None), (2001:db8::2, None)]");
    assert_eq!(format!("{:?} {:?}", bearer.gateways, bearer.pcscfs), "[fe80::1] []");
}

#[test]
fn the_pcscfs_are_found_in_each_known_layout() {
    for (fields, pcscfs) in [
        ("V4,V6, GW6,DNS4 DNS6,DNS4 DNS6,P4 P6,Q4", "[192.0.2.5, 2001:db8::5, 192.0.2.6]"),
        ("V4,V6, GW6,DNS4,DNS4,P4 P6", "[192.0.2.5, 2001:db8::5]"),
        ("V4,V6, GW6,,,P6", "[2001:db8::5]"),
        ("\"\",V6, GW6,DNS6,DNS6,P6", "[2001:db8::5]"),
        ("V4,V6,,DNS4,DNS4,P4", "[192.0.2.5]"),
        ("V4,NONE6,,DNS4,DNS4,P4", "[192.0.2.5]"),
        ("\"0.0.0.0\",V6, GW6,DNS6,DNS6,P6", "[2001:db8::5]"),
        ("V4 V6,GW4 GW6,DNS4 DNS6,DNS4 DNS6,P4 P6", "[192.0.2.5, 2001:db8::5]"),
        ("V4,\"255.255.255.0\",GW4,DNS4,DNS4,P4,Q4,0", "[192.0.2.5, 192.0.2.6]"),
        ("10.0.0.2.255.255.255.128,10.0.0.1,192.0.2.53,192.0.2.53,192.0.2.5,,", "[192.0.2.5]"),
        ("\"\",\"\",DNS4,DNS4,P4,\"\",,,1430", "[192.0.2.5]"),
    ] {
        assert_eq!(format!("{:?}", bearer(fields).pcscfs), pcscfs, "{fields}");
    }
}

#[test]
fn nothing_is_taken_from_a_layout_that_is_not_known() {
    for fields in [
        "V6,V4,GW4,DNS4,DNS4",
        "V4,V6,GW4,GW6,DNS4,DNS4",
        "V4,V6,GW6,DNS4,DNS4,DNS6,DNS6",
        "V4,,GW6,DNS4 DNS6,DNS4 DNS6",
        "V4,\"\",GW4,DNS4 \"\",DNS4 \"\"",
        "\"IP\",V4,GW4,DNS4,DNS4",
        "V4,24,GW4,DNS4,DNS4",
        "V4,GW4,DNS4,DNS4,DNS4,DNS4,P4",
    ] {
        assert_eq!(bearer(fields), Bearer { cid: 4, ..Bearer::default() }, "{fields}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_address_of_an_unknown_layout_is_asked_for_by_itself() {
    let bench = Bench::ready().await;
    let unknown = "+CGCONTRDP: 2,\"sos\",\"10.0.0.2\",\"10.0.0.1\",\"192.0.2.53\"\r\nOK";
    bench.answer("AT+CGCONTRDP=2", unknown);
    bench.answer("AT+CGPADDR=2", "+CGPADDR: 2,\"10.0.0.2\"\r\nOK");
    let bearer = bench.modem.open_bearer(Purpose::Emergency).await.unwrap();
    assert_eq!(format!("{:?} {:?}", bearer.addresses, bearer.gateways), "[(10.0.0.2, None)] []");
}

#[tokio::test(start_paused = true)]
async fn a_serial_number_is_not_taken_for_the_imei() {
    for serial in [
        "2623ABCD0001234\r\nOK",
        "+CGSN: \"MPY21AB0C001234\"\r\nOK",
        "123456789012345\r\nOK",
        "2023112200012345\r\nOK",
        "000000000000000\r\nOK",
        "OK",
        "ERROR",
    ] {
        let imei = ("AT+CGSN=1", "+CGSN: \"490154203237518\"\r\nOK");
        let status = status_with(&[("AT+CGSN", serial), imei]).await;
        assert_eq!(status.imei.as_deref(), Some(IMEI), "{serial}");
    }
    let only_v250 = [("AT+CGSN", "ERROR"), ("AT+GSN", "+GSN: \"490154203237518\"\r\nOK")];
    assert_eq!(status_with(&only_v250).await.imei.as_deref(), Some(IMEI));
    assert_eq!(status_with(&[("AT+CGSN", "2623ABCD0001234\r\nOK")]).await.imei, None);
}

#[tokio::test(start_paused = true)]
async fn the_imei_is_found_however_it_is_wrapped() {
    for reply in [
        "\r490154203237518\r\rOK",
        "+CGSN:490154203237518\r\nOK",
        "+GSN: 490154203237518\r\nOK",
        "IMEI: 490154203237518\r\nIMEI SV: 7\r\nOK",
        "+CGSN: \"IMEI:490154203237518\"\r\nOK",
        "490154203237518,AB1234567\r\nOK",
        "+CGSN: 0x80ABCDEF, 490154203237518\r\nOK",
        "49-015420-323751-8\r\nOK",
        "490154203237518\r\n352099001761481\r\nOK",
        "SN: 352099001761481\r\n2023112200012345\r\n490154203237518\r\nOK",
        "4901542032375107\r\nOK",
        "IMEI=490154203237518/01\r\nOK",
        "+CGSN:\t490154203237518\r\nOK",
    ] {
        assert_eq!(status_with(&[("AT+CGSN", reply)]).await.imei.as_deref(), Some(IMEI), "{reply}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_imsi_is_found_however_it_is_wrapped() {
    for reply in [
        "+CIMI: \"001010123456789\"\r\nOK",
        "\"001010123456789\"\r\nOK",
        "IMSI: 001010123456789\r\nOK",
        "001010123456789,0\r\nOK",
        "001010123456789F\r\nOK",
        "001010123456789\r\n123519\r\nVOICE CALL: END: 000012\r\n+CLIP: \"491701234567890\"\r\nOK",
    ] {
        assert_eq!(status_with(&[("AT+CIMI", reply)]).await.imsi.as_deref(), Some(IMSI), "{reply}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_gets_a_bare_ok_does_not_stall_set_up() {
    for probes in [&["AT+CMEE?"][..], &["AT+CMEE=?"], &["AT+CMEE?", "AT+CMEE=?"]] {
        let (start, mut bench) = (Instant::now(), Bench::new());
        probes.iter().for_each(|probe| bench.answer(probe, "OK"));
        assert_eq!(bench.status().await.imsi.as_deref(), Some(IMSI));
        assert_eq!(start.elapsed().as_secs(), probes.len() as u64);

        // Nor is a late reply taken for a later command's on such a module.
        bench.answer_once("AT+CPIN?", 7500, "ERROR");
        bench.answer("AT+CIMI", "310410123456789\r\nOK");
        bench.say("+QUSIM: 1");
        assert_eq!(bench.final_status().await.imsi.as_deref(), Some("310410123456789"));
        assert_eq!(bench.script().opens, 1);
    }
}

#[tokio::test(start_paused = true)]
async fn no_query_that_gets_a_bare_ok_or_an_error_stalls_set_up() {
    let mut queries = {
        let mut bench = Bench::new();
        bench.status().await;
        bench.script().commands.clone()
    };
    queries.retain(|command| command.ends_with('?'));
    for (query, reply) in queries.iter().flat_map(|query| [(query, "OK"), (query, "ERROR")]) {
        let (start, mut bench) = (Instant::now(), Bench::new());
        bench.answer(query.clone().leak(), reply);
        assert_eq!(bench.status().await.imsi.as_deref(), Some(IMSI), "{query}: {reply}");
        assert!(start.elapsed() <= Duration::from_secs(1), "{query}: {reply}");
    }
}

const NO_VOICE: (&str, &str) = ("AT+CIREP?", "+CIREP: 1,0\r\nOK");
const NO_EMERGENCY: (&str, &str) = ("AT+CNEM?", "+CNEM: 1,0,0\r\nOK");
const UNATTACHED: &str = "+CEREG: 2,0,\"00A1\",\"0001B2C3\",7\r\nOK";

#[tokio::test(start_paused = true)]
async fn a_zero_means_no_only_while_its_domain_is_registered() {
    for (eps, expected) in [
        ("+CEREG: 2,1,\"00A1\",\"0001B2C3\",7\r\nOK", Some(false)),
        (UNATTACHED, None),
        ("+CEREG: 2,2,\"00A1\",\"0001B2C3\",7\r\nOK", None),
        ("+CEREG: 2,3,\"00A1\",\"0001B2C3\",7\r\nOK", None),
        ("+CEREG: 2,8,\"00A1\",\"0001B2C3\",7\r\nOK", None),
    ] {
        for cs in ["+CREG: 2,0\r\nOK", "+CREG: 2,1,\"00A1\",\"0001B2C3\",7\r\nOK"] {
            let replies = [NO_VOICE, NO_EMERGENCY, ("AT+CEREG?", eps), ("AT+CREG?", cs)];
            let status = status_with(&replies).await;
            assert_eq!([status.ims_voice, status.emergency_bearers], [expected; 2], "{eps} {cs}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_zero_from_before_the_attach_does_not_become_a_no() {
    let mut bench = Bench::new();
    for (command, reply) in [NO_VOICE, NO_EMERGENCY, ("AT+CEREG?", UNATTACHED)] {
        bench.answer(command, reply);
    }
    bench.status().await;
    sleep(Duration::from_secs(1)).await;
    bench.script().latency_ms = 100;
    bench.say("+CEREG: 1,\"00A1\",\"0001B2C3\",7");
    let status = bench.status().await;
    assert_eq!([status.ims_voice, status.emergency_bearers], [None; 2]);
    let status = bench.final_status().await;
    assert_eq!([status.ims_voice, status.emergency_bearers], [Some(false); 2]);
}

#[tokio::test(start_paused = true)]
async fn emergency_fallback_counts_as_support_on_nr() {
    for (reply, expected) in [
        ("+CNEM: 1,0,0,0,1,0\r\nOK", Some(true)),
        ("+CNEM: 1,0,0,0,3\r\nOK", Some(true)),
        ("+CNEM5G: 0,1,0\r\nERROR", Some(true)),
        ("+CNEM: 1,0,0,0,2,0\r\nOK", Some(false)),
        ("+CNEM: 1,0,0\r\nOK", None),
        ("+CNEM: 0\r\nOK", None),
    ] {
        let nr = ("AT+C5GREG?", "+C5GREG: 2,1,\"0000A1\",\"00001B2C3\",11\r\nOK");
        let status = status_with(&[nr, ("AT+CNEM?", reply)]).await;
        assert_eq!(status.emergency_bearers, expected, "{reply}");
    }
}
