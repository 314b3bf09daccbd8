//! The functions f1 to f5* under one subscriber's key, and the network's use of them.

use aes::Aes128;
use aes::cipher::{BlockEncrypt, KeyInit};
use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use crate::{Challenge, Keys, Secret};

type Block = Zeroizing<[u8; 16]>;

/// The AMF that goes into the MAC of an AUTS (TS 33.102 6.3.3).
const AUTS_AMF: [u8; 2] = [0; 2];

/// An authentication algorithm with a subscriber's keys. A sequence number (SQN) has 48 bits;
/// higher bits are ignored.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Algorithm(Kind);

#[derive(Clone, Debug, Eq, PartialEq)]
enum Kind {
    Milenage { k: Secret, opc: Secret },
    Xor { k: Secret },
}

impl Algorithm {
    /// Milenage (TS 35.206) with K and OPc.
    pub fn milenage(k: &[u8; 16], opc: &[u8; 16]) -> Self {
        Self(Kind::Milenage { k: k[..].into(), opc: opc[..].into() })
    }

    /// Milenage with K and OP, from which OPc is derived.
    pub fn milenage_with_op(k: &[u8; 16], op: &[u8; 16]) -> Self {
        Self::milenage(k, &xor(&*encrypt(k, op), op))
    }

    /// The test algorithm of TS 34.108 8.1.2, with a RES of 16 bytes. It protects nothing.
    pub fn xor(k: &[u8; 16]) -> Self {
        Self(Kind::Xor { k: k[..].into() })
    }

    /// The network's side: a challenge, and the keys that the card will get from it
    /// (TS 33.102 6.3.2).
    pub fn vector(&self, rand: [u8; 16], sqn: u64, amf: [u8; 2]) -> (Challenge, Keys) {
        let mut autn = [0; 16];
        autn[..6].copy_from_slice(&conceal(sqn, &self.f5(&rand)));
        autn[6..8].copy_from_slice(&amf);
        autn[8..].copy_from_slice(&self.f1(&rand, sqn, amf)[..8]);
        (Challenge { rand, autn }, self.keys(&rand))
    }

    /// The network's side: the card's SQN from its answer to `rand`, or `None` if the AUTS is not
    /// genuine (TS 33.102 6.3.5).
    pub fn resynchronise(&self, rand: [u8; 16], auts: &[u8; 14]) -> Option<u64> {
        let sqn = reveal(&auts[..6], &self.f5_star(&rand));
        bool::from(self.auts(&rand, sqn).ct_eq(auts)).then_some(sqn)
    }

    /// The SQN of a challenge whose MAC is right.
    pub(crate) fn verify(&self, Challenge { rand, autn }: &Challenge) -> Option<u64> {
        let sqn = reveal(&autn[..6], &self.f5(rand));
        let expected = self.f1(rand, sqn, [autn[6], autn[7]]);
        bool::from(expected[..8].ct_eq(&autn[8..])).then_some(sqn)
    }

    pub(crate) fn auts(&self, rand: &[u8; 16], sqn: u64) -> [u8; 14] {
        let mut auts = [0; 14];
        auts[..6].copy_from_slice(&conceal(sqn, &self.f5_star(rand)));
        auts[6..].copy_from_slice(&self.f1(rand, sqn, AUTS_AMF)[8..]);
        auts
    }

    pub(crate) fn is_for_tests(&self) -> bool {
        matches!(self.0, Kind::Xor { .. })
    }

    /// f2, f3 and f4.
    pub(crate) fn keys(&self, rand: &[u8; 16]) -> Keys {
        match &self.0 {
            Kind::Milenage { k, opc } => {
                let out = |rotation, constant| output(k, opc, rand, rotation, constant);
                Keys::computed(&out(0, 1)[8..], &out(4, 2), &out(8, 4))
            }
            Kind::Xor { k } => {
                let x = xor(k.expose(), rand);
                Keys::computed(&*x, &rotate(&x, 1), &rotate(&x, 2))
            }
        }
    }

    /// f1 in the first eight bytes, and f1* in the last eight.
    fn f1(&self, rand: &[u8; 16], sqn: u64, amf: [u8; 2]) -> Block {
        let half = (sqn << 16 | u64::from(u16::from_be_bytes(amf))).to_be_bytes();
        let input: [u8; 16] = std::array::from_fn(|index| half[index % 8]);
        match &self.0 {
            Kind::Milenage { k, opc } => {
                let (k, opc) = (k.expose(), opc.expose());
                let temp = encrypt(k, &xor(rand, opc));
                xor(&*encrypt(k, &xor(&*temp, &*rotate(&xor(&input, opc), 8))), opc)
            }
            Kind::Xor { k } => {
                let mut macs = xor(&*xor(k.expose(), rand), &input);
                macs.copy_within(..8, 8);
                macs
            }
        }
    }

    /// AK, in the first six bytes.
    fn f5(&self, rand: &[u8; 16]) -> Block {
        match &self.0 {
            Kind::Milenage { k, opc } => output(k, opc, rand, 0, 1),
            Kind::Xor { k } => rotate(&xor(k.expose(), rand), 3),
        }
    }

    /// The AK of a resynchronisation, in the first six bytes.
    fn f5_star(&self, rand: &[u8; 16]) -> Block {
        match &self.0 {
            Kind::Milenage { k, opc } => output(k, opc, rand, 12, 8),
            Kind::Xor { .. } => self.f5(rand),
        }
    }
}

/// OUT2 to OUT5 of TS 35.206 4.1, with the rotation in bytes.
fn output(k: &Secret, opc: &Secret, rand: &[u8; 16], rotation: usize, constant: u8) -> Block {
    let (k, opc) = (k.expose(), opc.expose());
    let temp = encrypt(k, &xor(rand, opc));
    let mut input = rotate(&xor(&*temp, opc), rotation);
    input[15] ^= constant;
    xor(&*encrypt(k, &input), opc)
}

/// AES-128. The constructors see to it that `k` has 16 bytes.
fn encrypt(k: &[u8], input: &[u8; 16]) -> Block {
    let mut output = Block::default();
    Aes128::new(k.into()).encrypt_block_b2b(input.into(), (&mut *output).into());
    output
}

fn xor(left: &[u8], right: &[u8]) -> Block {
    let mut result = Block::default();
    for (byte, (left, right)) in result.iter_mut().zip(left.iter().zip(right)) {
        *byte = left ^ right;
    }
    result
}

fn rotate(block: &Block, bytes: usize) -> Block {
    let mut result = block.clone();
    result.rotate_left(bytes);
    result
}

fn conceal(sqn: u64, ak: &Block) -> [u8; 6] {
    std::array::from_fn(|index| sqn.to_be_bytes()[2 + index] ^ ak[index])
}

fn reveal(concealed: &[u8], ak: &Block) -> u64 {
    concealed.iter().zip(ak.iter()).fold(0, |sqn, (byte, key)| sqn << 8 | u64::from(byte ^ key))
}
