//! A check that a case file adds to one of its steps.

use ecall_msd::Msd;

use super::finding::{ABSENT, Finding, Place};
use super::seen::Seen;

/// Reads a field of an MSD. A field that is absent or unknown has no value.
pub(crate) type MsdField = fn(&Msd) -> Vec<String>;

/// The fields of an MSD that a check may name.
pub(crate) const MSD_FIELDS: [(&str, MsdField); 13] = [
    ("version", |msd| one(msd.version.number())),
    ("message_identifier", |msd| one(msd.message_identifier)),
    ("automatic_activation", |msd| one(msd.automatic_activation)),
    ("test_call", |msd| one(msd.test_call)),
    ("position_can_be_trusted", |msd| one(msd.position_can_be_trusted)),
    ("vehicle_type", |msd| one(msd.vehicle_type)),
    ("vin", |msd| one(&msd.vin)),
    ("propulsion", |msd| msd.propulsion.iter().flat_map(one).collect()),
    ("timestamp", |msd| one(msd.timestamp)),
    ("latitude", |msd| msd.position.degrees().iter().flat_map(|it| one(it.0)).collect()),
    ("longitude", |msd| msd.position.degrees().iter().flat_map(|it| one(it.1)).collect()),
    ("direction", |msd| msd.direction.degrees().into_iter().flat_map(one).collect()),
    ("occupants", |msd| msd.occupants.into_iter().flat_map(one).collect()),
];

#[derive(Clone, Debug)]
pub(crate) struct CaseCheck {
    /// The case's name, a slash and its own.
    pub(crate) name: &'static str,
    /// It applies to every step of this name.
    pub(crate) step: &'static str,
    pub(crate) clause: &'static str,
    pub(crate) row: &'static str,
    pub(crate) expected: &'static str,
    pub(crate) subject: Subject,
    /// All must hold.
    pub(crate) tests: Vec<Test>,
    pub(crate) is_warning: bool,
}

/// What a check looks at. Each gives a list of values, which is empty if it is absent.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Subject {
    Header(&'static str),
    Msd(MsdField),
    RequestUri,
    Body,
    /// The encoding names of the audio formats in the SDP.
    Codecs,
}

/// Letter case never matters. A test of the value fails if there is none.
#[derive(Clone, Debug)]
pub(crate) enum Test {
    Present(bool),
    /// Some value is one of these.
    Equals(Vec<&'static str>),
    Contains(&'static str),
    /// No value holds this. It is the one test that an absent subject passes.
    Lacks(&'static str),
    AtLeast(f64),
    AtMost(f64),
}

impl CaseCheck {
    /// Holds a step's message, or the MSD that came outside SIP, against the tests.
    pub(super) fn find<'a>(&self, message: Option<&'a Seen>, msd: Option<&Msd>) -> Finding<'a> {
        let (mut items, mut place) = (Vec::new(), Place::StartLine);
        let values: Vec<String> = match (self.subject, message) {
            (Subject::Msd(read), _) => {
                let part = message.and_then(Seen::msd_part);
                place = part.map_or(place, |part| Place::Part(part, "Content-Type"));
                msd.map(read).unwrap_or_default()
            }
            (Subject::Header(name), Some(message)) => {
                place = Place::Header(name);
                items.extend(message.headers.list(name));
                message.headers.all(name).map(str::to_owned).collect()
            }
            (Subject::RequestUri, Some(message)) => one(&message.uri),
            (Subject::Body, Some(message)) => {
                let parts = message.parts.iter();
                parts.map(|part| String::from_utf8_lossy(&part.content).into_owned()).collect()
            }
            (Subject::Codecs, Some(message)) => {
                let sdp = message.parts.iter().find(|part| part.is("application/sdp"));
                place = sdp.map_or(place, |part| Place::Part(part, "m=audio"));
                sdp.map(|part| codecs(&String::from_utf8_lossy(&part.content))).unwrap_or_default()
            }
            (_, None) => Vec::new(),
        };
        items.extend(values.iter().map(String::as_str));
        let passed = self.tests.iter().all(|test| test.holds(&items));
        let got = if values.is_empty() { ABSENT.into() } else { values.join(", ") };
        let finding = Finding::new(passed, got, place);
        if self.is_warning { finding.as_warning() } else { finding }
    }
}

impl Test {
    fn holds(&self, values: &[&str]) -> bool {
        let holds = |text: &str| {
            values.iter().any(|value| value.to_lowercase().contains(&text.to_lowercase()))
        };
        let number = |value: &str| value.parse::<f64>().ok();
        let all = |fits: &dyn Fn(f64) -> bool| {
            !values.is_empty() && values.iter().all(|value| number(value).is_some_and(fits))
        };
        match self {
            Self::Present(wanted) => values.is_empty() != *wanted,
            Self::Equals(choices) => values
                .iter()
                .any(|value| choices.iter().any(|choice| value.eq_ignore_ascii_case(choice))),
            Self::Contains(text) => holds(text),
            Self::Lacks(text) => !holds(text),
            Self::AtLeast(least) => all(&|number| number >= *least),
            Self::AtMost(most) => all(&|number| number <= *most),
        }
    }
}

fn one(value: impl ToString) -> Vec<String> {
    vec![value.to_string()]
}

/// A format counts only if an audio stream that is in use lists it (RFC 4566 5.14).
fn codecs(sdp: &str) -> Vec<String> {
    const STATIC: [(&str, &str); 4] = [("0", "PCMU"), ("8", "PCMA"), ("9", "G722"), ("18", "G729")];
    let mut names = Vec::new();
    for section in sdp.split("\nm=").skip(1) {
        let mut words = section.lines().next().unwrap_or_default().split_ascii_whitespace();
        if words.next() != Some("audio") || words.next() == Some("0") {
            continue;
        }
        let mapped = section.lines().filter_map(|line| {
            let (format, encoding) = line.strip_prefix("a=rtpmap:")?.split_once(' ')?;
            Some((format, encoding.split('/').next()?.trim()))
        });
        let known: Vec<_> = mapped.chain(STATIC).collect();
        let name = |format| known.iter().find(|it| it.0 == format).map(|it| it.1.to_owned());
        names.extend(words.skip(1).filter_map(name));
    }
    names
}
