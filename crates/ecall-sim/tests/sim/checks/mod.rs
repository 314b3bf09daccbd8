//! The checks, against transcripts written from the tables and against the real agent.

mod agent;
mod calls;
mod flows;
mod mutations;
mod script;
