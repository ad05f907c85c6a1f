//! The program.

mod app;
mod command;
mod hosts;
mod http;
mod lab;
mod terminal;

fn main() {}
