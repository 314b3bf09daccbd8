//! The time and memory that `ecall-sim judge` takes, beside a plain read. It needs GNU time
//! and gzip.

use std::error::Error;
use std::io::Write;
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use ecall_msd::{Energy, Msd, VehicleType};
use ecall_sim::capture;
use ecall_sim::findings::Packet;
use ecall_sip::Transport;

type Outcome<T> = Result<T, Box<dyn Error>>;

const URN: &str = "urn:service:sos.ecall.automatic";
const SDP: &str = "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\no=- 1 1 IN IP4 192.0.2.1\r\n\
    s=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 4000 RTP/AVP 97\r\nb=AS:37\r\n\
    a=rtpmap:97 AMR/8000/1\r\n\r\n--b\r\nContent-ID: <p@x>\r\n\
    Content-Disposition: by-reference;handling=optional\r\n\
    Content-Type: application/EmergencyCallData.";
const OFFER: &str = "Route: <sip:192.0.2.2:5060;lr>\r\nSupported: 100rel\r\n\
    Contact: <sip:192.0.2.1:5060>;+sip.instance=\"<urn:gsma:imei:35209900-176148-0>\"\r\n\
    Accept: application/sdp, application/3gpp-ims+xml, application/EmergencyCallData.Control+xml\r\n\
    Call-Info: <cid:p@x>;purpose=EmergencyCallData.eCall.MSD\r\n";
const ANSWER: &str = "Contact: <sip:psap@192.0.2.2>\r\n\
    Call-Info: <cid:p@x>;purpose=EmergencyCallData.Control\r\n";
const BOTH: &str = "Recv-Info: EmergencyCallData.eCall.MSD\r\n\
    Content-Type: multipart/mixed;boundary=b\r\n";
const ACK: &str = "Control+xml\r\n\r\n<EmergencyCallData.Control \
    xmlns=\"urn:ietf:params:xml:ns:EmergencyCallData:control\"><ack received=\"true\" ref=\"p@x\"/>\
    </EmergencyCallData.Control>\r\n--b--\r\n";

/// One eCall over TCP, with `voice` RTP packets in it.
fn call(number: u64, msd: &[u8], voice: usize) -> Vec<Packet> {
    let [ue, psap] = [1, 2].map(|host| SocketAddr::from(([192, 0, 2, host], 5060)));
    let packet = |from, transport, bytes| {
        let (time, to) =
            (Duration::from_micros(number * 60_000_001), if from == ue { psap } else { ue });
        Packet { time, from, to, transport, protected: None, frame: None, flaw: None, bytes }
    };
    let sip = |from, start: &str, cseq: &str, headers: &str, body: &[u8]| {
        let tag = if start.starts_with("INVITE") { "" } else { ";tag=psap" };
        let (branch, length) = (cseq.replace(' ', ""), body.len());
        let head = format!(
            "{start}\r\nVia: SIP/2.0/TCP {ue};branch=z9hG4bK{number}-{branch}\r\nMax-Forwards: 70\r\n\
             From: \"Anonymous\" <sip:anonymous@anonymous.invalid>;tag=ue\r\nTo: <{URN}>{tag}\r\n\
             Call-ID: {number}\r\nCSeq: {cseq}\r\n{headers}Content-Length: {length}\r\n\
             P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000101\r\n\r\n"
        );
        packet(from, Transport::Tcp, [head.as_bytes(), body].concat())
    };
    let offer = [SDP.as_bytes(), b"eCall.MSD\r\n\r\n", msd, b"\r\n--b--\r\n"].concat();
    let answer = [SDP, ACK].concat();
    let mut packets = vec![
        sip(ue, &format!("INVITE {URN} SIP/2.0"), "1 INVITE", &[OFFER, BOTH].concat(), &offer),
        sip(psap, "SIP/2.0 200 OK", "1 INVITE", &[ANSWER, BOTH].concat(), answer.as_bytes()),
        sip(ue, "ACK sip:psap@192.0.2.2 SIP/2.0", "1 ACK", "", &[]),
    ];
    packets.resize(3 + voice, packet(ue, Transport::Udp, vec![0x80; 172]));
    packets.push(sip(ue, "BYE sip:psap@192.0.2.2 SIP/2.0", "2 BYE", "", &[]));
    packets.push(sip(psap, "SIP/2.0 200 OK", "2 BYE", "", &[]));
    packets
}

/// The records of a pcap of raw IP, each packet wrapped in GTP-U as on N3.
fn in_gtp_u(mut records: &[u8]) -> Vec<u8> {
    let mut wrapped = Vec::new();
    while let Some((header, rest)) = records.split_first_chunk::<16>() {
        let length = u16::from_le_bytes([header[8], header[9]]);
        let ip = [0x4500, length + 44, 0, 0, 0x4011, 0, 0xc633, 0x6401, 0xc633, 0x6402];
        let udp = [2152, 2152, length + 24, 0];
        // With a PDU session container.
        let gtp = [0x34ff, length + 8, 0, 1, 0, 0x0085, 0x0110, 0x0500];
        wrapped.extend(&header[..8]);
        wrapped.extend([u32::from(length) + 44; 2].map(u32::to_le_bytes).as_flattened());
        wrapped.extend(ip.into_iter().chain(udp).chain(gtp).flat_map(u16::to_be_bytes));
        let packet;
        (packet, records) = rest.split_at(length.into());
        wrapped.extend(packet);
    }
    wrapped
}

fn measure(command: &[&str], file: &Path) -> Outcome<String> {
    let mut time = Command::new("time");
    time.args(["-f", "%e s, CPU %U + %S s, %M KiB"]).args(command).arg(file);
    let output = time.stdout(Stdio::null()).output().map_err(|error| format!("time: {error}"))?;
    let text = String::from_utf8_lossy(&output.stderr).trim().to_owned();
    if output.status.success() { Ok(text) } else { Err(text.into()) }
}

fn main() -> Outcome<()> {
    let propulsion = [Energy::Gasoline].into_iter().collect();
    let mut msd = Msd::new("WVWZZZ1JZXW386752".parse()?, VehicleType::M1, propulsion);
    msd.automatic_activation = true;
    let msd = msd.encode()?;
    let directory = tempfile::tempdir()?;
    let (piece, file) = (directory.path().join("piece"), directory.path().join("capture"));
    for (name, voice) in [("calls with voice", 1000), ("SIP alone", 0)] {
        for (megabytes, is_tunnelled) in [(100, false), (1000, false), (100, true)] {
            let (mut whole, mut calls) = (std::fs::File::create(&file)?, 0);
            while whole.metadata()?.len() < megabytes * 1_000_000 {
                let batch = if voice == 0 { 250 } else { 5 };
                let packets: Vec<_> =
                    (calls..calls + batch).flat_map(|number| call(number, &msd, voice)).collect();
                capture::write(&piece, packets.iter())?;
                let bytes = std::fs::read(&piece)?;
                let (header, records) = bytes.split_at(24);
                if calls == 0 {
                    whole.write_all(header)?;
                }
                whole.write_all(&if is_tunnelled { in_gtp_u(records) } else { records.into() })?;
                calls += batch;
            }
            let judge = [env!("CARGO_BIN_EXE_ecall-sim"), "judge"];
            let wrapping = if is_tunnelled { " in GTP-U" } else { "" };
            println!("{name}{wrapping}: {megabytes} MB, {calls} calls");
            println!("  judge  {}", measure(&judge, &file)?);
            println!("  cat    {}", measure(&["cat"], &file)?);
            if is_tunnelled {
                measure(&["gzip", "--force"], &file)?;
                let compressed = file.with_extension("gz");
                println!("the same, gzipped to {} bytes", compressed.metadata()?.len());
                println!("  judge  {}", measure(&judge, &compressed)?);
                println!("  zcat   {}", measure(&["zcat"], &compressed)?);
            }
        }
    }
    Ok(())
}
