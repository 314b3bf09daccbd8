//! A running `ecall-ivs` and its JSON events.

use std::process::Command;

use serde_json::Value;

use crate::Process;

/// The agent, with the events read from it so far.
pub struct Agent {
    /// The process itself.
    pub process: Process,
    events: Vec<Value>,
}

impl Agent {
    /// Starts `command`, with `--json` added.
    pub fn spawn(command: &mut Command) -> Self {
        Self { process: Process::spawn(command.arg("--json")), events: Vec::new() }
    }

    /// Reads up to the next event of that name, and returns it.
    pub fn wait_for(&mut self, name: &str) -> Value {
        self.try_wait_for(name)
            .unwrap_or_else(|| panic!("the agent ended without the event {name}"))
    }

    /// As [`wait_for`](Self::wait_for), but `None` if the agent ends first.
    pub fn try_wait_for(&mut self, name: &str) -> Option<Value> {
        std::iter::from_fn(|| self.next_event()).find(|event| event["event"] == name)
    }

    /// Reads the remaining events, and returns the exit status.
    pub fn finish(&mut self) -> Option<i32> {
        while self.next_event().is_some() {}
        self.process.wait()
    }

    /// The name of each event.
    pub fn names(&self) -> Vec<&str> {
        self.events.iter().filter_map(|event| event["event"].as_str()).collect()
    }

    /// One field of each event of that name.
    pub fn fields(&self, name: &str, field: &str) -> Vec<Value> {
        let named = self.events.iter().filter(|event| event["event"] == name);
        named.map(|event| event[field].clone()).collect()
    }

    fn next_event(&mut self) -> Option<Value> {
        let line = self.process.next_line()?;
        let event: Value = serde_json::from_str(&line).unwrap_or_default();
        assert!(event["event"].is_string() && event["t_ms"].is_number(), "not an event: {line}");
        self.events.push(event.clone());
        Some(event)
    }
}
