//! The expansion of CK and IK (TS 33.203 annex I).

use ecall_aka::{Associations, End, Keys, Suite};
use serde_json::Value;

use crate::{bytes, skip};

#[test]
fn every_suite_has_the_keys_of_the_vector() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/data/aka.json");
    let Ok(text) = std::fs::read_to_string(path) else {
        return skip("ESP keys, because ../shared/data/aka.json is absent");
    };
    let vector = &serde_json::from_str::<Value>(&text).unwrap()["digest_akav1_md5"];
    let [ck, ik] = ["ck", "ik"].map(|name| bytes::<16>(vector[name].as_str().unwrap()));
    let key = |name: &str| vector["esp_keys"][name].as_str().unwrap().to_owned();
    let end = End { address: [127, 0, 0, 1].into(), port_c: 1, port_s: 2, spi_c: 3, spi_s: 4 };

    for &suite in Suite::ALL {
        let keys = Keys::new(&[0; 8], &ck, &ik).unwrap();
        let set = Associations { local: end, remote: end, suite, keys };
        let integrity = match suite.alg() {
            "null" => String::new(),
            alg => key(&alg.replace('-', "_")),
        };
        let encryption = match suite.ealg() {
            "aes-cbc" => key("aes_cbc"),
            "aes-gcm" => key("aes_cbc") + &key("aes_gcm_salt"),
            "des-ede3-cbc" => hex::encode(ck) + &hex::encode(&ck[..8]),
            _ => String::new(),
        };
        assert_eq!(hex::encode(set.integrity_key().expose()), integrity, "{suite:?}");
        assert_eq!(hex::encode(set.encryption_key().expose()), encryption, "{suite:?}");
    }
}
