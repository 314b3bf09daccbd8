//! What a deviation is, and how it changes a message.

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
    pub(super) fault: Fault,
}

/// What a deviation does to the messages of the agent.
#[derive(Clone, Copy, Debug)]
pub(super) enum Fault {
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
    /// What to tell the user if it changed nothing that the UE sent.
    pub fn absence(&self) -> String {
        let Self { name, summary, case, .. } = self;
        format!(
            "the deviation {name} never happened, as the UE sent no message that it changes \
             ({summary}; case {case} with AKA shows it)"
        )
    }

    /// The message to send in place of `message`, if any.
    pub(super) fn apply(&self, mut message: Message) -> Option<Message> {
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
