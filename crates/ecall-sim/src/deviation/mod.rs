//! Named faults of the reference UE. Each rewrites or drops what a sound agent sends.

mod edits;
mod list;

use ecall_ivs::Rewrite;
use ecall_sip::{Message, Method, Request};

/// One fault, and the verdict that a sound test system gives it.
#[derive(Clone, Copy, Debug)]
pub struct Deviation {
    /// Its name on the command line.
    pub name: &'static str,
    /// One line on what is wrong.
    pub summary: &'static str,
    /// A test case that shows it.
    pub case: &'static str,
    /// The checks that fail there, and no others.
    pub fails: &'static [&'static str],
    fault: Fault,
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    /// Changes each request of this method.
    Edit(&'static str, fn(&mut Request)),
    /// Changes each request.
    EditAll(fn(&mut Request)),
    /// Drops each request of this method.
    Drop(&'static str),
    /// Drops each response to this method.
    Ignore(&'static str),
}

impl Deviation {
    /// Every deviation.
    pub const ALL: &[Self] = list::ALL;

    /// The deviation of that name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().find(|deviation| deviation.name.eq_ignore_ascii_case(name)).copied()
    }

    fn apply(&self, mut message: Message) -> Option<Message> {
        let method: Option<Method> = message.headers().cseq().map(|(_, method)| method);
        let is = |name| method.as_ref().is_some_and(|method| method.as_str() == name);
        match (self.fault, &mut message) {
            (Fault::Edit(name, edit), Message::Request(request)) if is(name) => edit(request),
            (Fault::EditAll(edit), Message::Request(request)) => edit(request),
            (Fault::Drop(name), Message::Request(_)) if is(name) => return None,
            (Fault::Ignore(name), Message::Response(_)) if is(name) => return None,
            _ => {}
        }
        Some(message)
    }
}

/// The agent's hook for these deviations, in their order. A message that none touches is sent byte
/// for byte.
pub fn rewrite(deviations: Vec<Deviation>) -> Option<Rewrite> {
    if deviations.is_empty() {
        return None;
    }
    Some(Rewrite(Box::new(move |bytes| {
        let Ok(sound) = Message::parse(&bytes) else { return Some(bytes) };
        match deviations.iter().try_fold(sound.clone(), |message, it| it.apply(message))? {
            message if message == sound => Some(bytes),
            Message::Request(request) => Some(request.to_bytes()),
            Message::Response(response) => Some(response.to_bytes()),
        }
    })))
}
