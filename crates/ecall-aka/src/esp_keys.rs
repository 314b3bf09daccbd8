//! The keys of ESP, expanded from CK and IK (TS 33.203 annex I).

use hmac::{Hmac, Mac};
use sha2::Sha256;
use zeroize::{Zeroize, Zeroizing};

use crate::{Associations, Encryption, Integrity, Keys, Secret};

impl Associations {
    /// The key of the integrity algorithm. It is empty for `null`.
    pub fn integrity_key(&self) -> Secret {
        let ik = self.keys.ik();
        match self.suite.integrity() {
            Integrity::HmacSha1 => Secret::join(&[ik, &[0; 4]]),
            Integrity::HmacMd5 => ik.into(),
            Integrity::Null => Secret::join(&[]),
        }
    }

    /// The key of the encryption algorithm. It is empty for `null`, and for AES-GCM it ends with
    /// the salt (RFC 4106 8.1).
    pub fn encryption_key(&self) -> Secret {
        let ck = self.keys.ck();
        match self.suite.encryption() {
            Encryption::AesCbc => ck.into(),
            Encryption::AesGcm => Secret::join(&[ck, gcm_salt(&self.keys).expose()]),
            Encryption::TripleDes => Secret::join(&[ck, &ck[..8]]),
            Encryption::Null => Secret::join(&[]),
        }
    }
}

/// The last 32 bits of the key derivation function of TS 33.220 B.2, keyed with CK and IK.
fn gcm_salt(keys: &Keys) -> Secret {
    const FC: u8 = 0x59;
    const P0: &[u8] = b"AES_GCM_SALT";
    // HMAC pads its key with zeros to a block; given a whole block, it has no way to fail.
    let mut key = Zeroizing::new([0; 64]);
    key[..16].copy_from_slice(keys.ck());
    key[16..32].copy_from_slice(keys.ik());
    let mut derived = <Hmac<Sha256> as Mac>::new((&*key).into())
        .chain_update([FC])
        .chain_update(P0)
        .chain_update((P0.len() as u16).to_be_bytes())
        .finalize()
        .into_bytes();
    let salt = Secret::from(&derived[28..]);
    derived[..].zeroize();
    salt
}
