//! The P-CSCF's associations as commands of `ip xfrm`, written straight from TS 33.203 7.1 and
//! annex I. No code of the product picks a key, a port or an SPI here.

use ecall_aka::End;

use super::link::output;

/// The algorithms and keys of a state. CK and IK are in hex.
pub(super) fn algorithms(alg: &str, ealg: &str, ck: &str, ik: &str) -> String {
    let integrity = match alg {
        "hmac-sha-1-96" => format!("auth-trunc hmac(sha1) 0x{ik}00000000 96"),
        "hmac-md5-96" => format!("auth-trunc hmac(md5) 0x{ik} 96"),
        _ => String::new(),
    };
    let encryption = match ealg {
        "aes-cbc" => format!("enc cbc(aes) 0x{ck}"),
        "des-ede3-cbc" => format!("enc cbc(des3_ede) 0x{ck}{}", &ck[..16]),
        "aes-gcm" => {
            let key = format!("hexkey:{ck}{ik}");
            let arguments = ["dgst", "-sha256", "-r", "-mac", "hmac", "-macopt", &key];
            let derived = output("openssl", &arguments, b"\x59AES_GCM_SALT\x00\x0c");
            format!("aead rfc4106(gcm(aes)) 0x{ck}{} 128", &derived[56..64])
        }
        _ => "enc ecb(cipher_null) \"\"".to_owned(),
    };
    format!("{integrity} {encryption}")
}

/// Adds the four states, and makes them the only way between their ports.
pub(super) fn associations(ue: &End, pcscf: &End, algorithms: &str) -> String {
    let (u, p) = (ue.address, pcscf.address);
    let mut commands = String::new();
    for (direction, from, from_port, to, to_port, spi) in [
        ("in", u, ue.port_c, p, pcscf.port_s, pcscf.spi_s),
        ("out", p, pcscf.port_s, u, ue.port_c, ue.spi_c),
        ("out", p, pcscf.port_c, u, ue.port_s, ue.spi_s),
        ("in", u, ue.port_s, p, pcscf.port_c, pcscf.spi_c),
    ] {
        let ends = format!("src {from} dst {to}");
        let id = format!("{ends} proto esp spi {spi} mode transport");
        commands += &format!("xfrm state add {id} replay-window 32 {algorithms}\n");
        for protocol in ["udp", "tcp"] {
            let ports = format!("proto {protocol} sport {from_port} dport {to_port}");
            commands += &format!("xfrm policy update {ends} {ports} dir {direction} tmpl {id}\n");
        }
    }
    commands
}
