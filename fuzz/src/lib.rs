//! The program's parsers, compiled from its own sources, since a binary cannot be depended on.

#[path = "../../src/bin/synod/command/mod.rs"]
pub mod command;
#[path = "../../src/bin/synod/hosts/mod.rs"]
pub mod hosts;

/// As much of the application as the parsers use.
#[path = "../../src/bin/synod/app"]
pub mod app {
    pub mod calendar {
        pub mod compact;
        pub mod icalendar;
        pub mod meeting;
        pub mod model;
        pub mod prepared;
        pub mod times;
    }
    pub mod cluster {
        pub mod model;
    }
    pub mod people {
        pub mod model;
    }
    mod error;
    mod request;
    pub mod time;

    pub use calendar::model::*;
    pub use cluster::model::*;
    pub use error::*;
    pub use people::model::*;
    pub use request::*;
}
