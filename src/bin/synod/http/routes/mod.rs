//! The handlers, by subject. Each one's attribute is its entry in `/openapi.json`.

pub(super) mod backup;
pub(super) mod batch;
pub(super) mod calendar;
pub(super) mod cluster;
pub(super) mod feed;
pub(super) mod import;
pub(super) mod metrics;
pub(super) mod people;
pub(super) mod streams;
