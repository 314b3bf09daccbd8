//! Judges the eCalls of any UE against the message tables of TS 34.229-1.
//!
//! A [`capture::Reader`] finds the SIP messages in a pcap or pcapng file. [`checks::Calls`] sorts
//! them into calls and gives each call its verdicts, as a [`findings::Case`]. A test case from
//! [`cases`] adds its steps, and [`checks::judge_run`] judges a live run in the same way. A
//! [`report::Report`] writes the cases as text, JSON, JUnit XML and HTML.
//!
//! The crate shares the SIP and MSD parsers with our UE, but none of its procedures, so a mistake in
//! those cannot cancel itself out. It is written for the `ecall-sim` program, and its types may gain
//! fields and variants in any release.
//!
//! ```
//! use std::{fs::File, time::Duration};
//!
//! use ecall_judge::findings::{Outcome, Packet, Side};
//! use ecall_judge::{capture, checks::Calls};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let directory = tempfile::tempdir()?;
//! # let path = directory.path().join("call.pcap");
//! // A capture of an eCall INVITE that lacks Max-Forwards, and much else.
//! let invite = "INVITE urn:service:sos.ecall.automatic SIP/2.0\r\n\
//!     Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\n\
//!     From: <sip:car@ims.example>;tag=1\r\nTo: <urn:service:sos.ecall.automatic>\r\n\
//!     Call-ID: 1\r\nCSeq: 1 INVITE\r\nContent-Length: 0\r\n\r\n";
//! let packet = Packet {
//!     time: Duration::ZERO,
//!     from: "192.0.2.1:5060".parse()?,
//!     to: "192.0.2.2:5060".parse()?,
//!     transport: ecall_sip::Transport::Udp,
//!     protected: None,
//!     frame: None,
//!     flaw: None,
//!     bytes: invite.into(),
//! };
//! capture::write(&path, [packet].iter())?;
//!
//! let (mut calls, mut cases) = (Calls::default(), Vec::new());
//! for packet in capture::Reader::new(File::open(&path)?, None) {
//!     cases.extend(calls.push(packet));
//! }
//! cases.extend(calls.finish());
//!
//! assert_eq!(cases[0].outcome(), Outcome::Fail);
//! assert!(cases[0].failures(Side::Ue).any(|verdict| verdict.check == "A.2.1/max-forwards"));
//! # Ok(())
//! # }
//! ```

pub mod capture;
pub mod cases;
pub mod checks;
pub mod expected;
pub mod findings;
pub mod log;
pub mod report;
pub mod toml_file;

// Public only so that `ecall-sim` can draw its ladders and print as the reports do.
#[doc(hidden)]
pub mod caption;
#[doc(hidden)]
pub mod terminal;
