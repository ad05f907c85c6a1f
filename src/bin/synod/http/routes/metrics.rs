//! `/metrics`, for Prometheus. The node does the counting; a scrape only reads its counts.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::response::Response;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;
use synod::{MemberStatus, Standing, Stats, Status};
use tokio::task::spawn_blocking;

use crate::http::api::Api;
use crate::http::render;
use crate::http::resources::{self, Gauge};

/// Read this node's metrics, which a reset of `/v1/stats` leaves alone.
#[utoipa::path(get, path = "/metrics", responses((status = 200, description = "OpenMetrics.",
    content_type = "application/openmetrics-text", body = String)))]
pub async fn metrics(State(api): State<Arc<Api>>) -> Response {
    let service = api.service.clone();
    let resources = spawn_blocking(move || resources::measure(&service)).await.unwrap_or_default();
    let (node, events) = (api.service.node(), api.service.servers().applied);
    let mut registry = Registry::with_prefix("synod");
    let reading =
        Reading { status: node.status(), stats: node.lifetime_stats(), events, resources };
    registry.register_collector(Box::new(reading));
    let mut body = String::new();
    text::encode(&mut body, &registry).expect("a string has room");
    render::content("application/openmetrics-text; version=1.0.0; charset=utf-8", body)
}

/// A node at one moment.
#[derive(Debug)]
struct Reading {
    status: Status,
    stats: Stats,
    events: u64,
    resources: Vec<Gauge>,
}

impl Collector for Reading {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        self.counters(&mut encoder)?;
        self.gauges(&mut encoder)?;
        self.latencies(&mut encoder)?;
        self.traffic(&mut encoder)?;
        self.peers(&mut encoder)
    }
}

impl Reading {
    fn counters(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let Reading { status, stats, events, .. } = self;
        [
            ("commits", "Commands submitted here and applied.", stats.commit_latency.count()),
            ("events", "Events in the history, as applied here.", *events),
            ("slots_chosen", "Slots known to be chosen.", status.chosen),
            (
                "retries",
                "Messages sent again for want of an answer.",
                stats.retried.total().datagrams,
            ),
            ("holes_filled", "Slots learned by probing.", stats.holes_filled),
            ("leader_changes", "Times that another node took the lead.", stats.leader_changes),
            ("ballots", "Ballots opened with a Prepare.", stats.ballots_started),
            ("elections", "Bully elections called.", stats.elections),
            ("syncs", "Synced writes to the log.", stats.syncs),
            ("checkpoints", "Checkpoints written.", stats.checkpoints),
            ("snapshots_installed", "Snapshots fetched from a peer.", stats.snapshots_installed),
            ("sent_bytes", "UDP payload sent.", stats.sent.total().bytes),
            ("received_bytes", "UDP payload received.", stats.received.total().bytes),
            ("datagrams_unsent", "Datagrams that could not be sent.", stats.unsent),
        ]
        .into_iter()
        .try_for_each(|(name, help, count)| {
            ConstCounter::new(count).encode(encoder.encode_descriptor(
                name,
                help,
                None,
                MetricType::Counter,
            )?)
        })
    }

    fn gauges(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let status = &self.status;
        let leads = status.leader.as_ref() == Some(&status.name);
        [
            ("writable", "1 if a write could commit now.", status.writable.into()),
            ("leader", "1 if this node leads.", leads.into()),
            ("voter", "1 if this node votes.", (status.standing == Standing::Voter).into()),
            (
                "warnings",
                "Standing problems, which /v1/servers names.",
                status.warnings.len() as u64,
            ),
            ("pending_commands", "Commands submitted here with no outcome.", status.pending as u64),
            ("queued_commands", "Pending commands that are on disk.", status.queued as u64),
            ("unsynced_bytes", "What waits for the disk.", status.unsynced_bytes as u64),
            (
                "socket_buffer_bytes",
                "The smallest that the kernel granted.",
                status.socket_buffer_bytes as u64,
            ),
            ("unapplied_slots", "Chosen slots that wait to be applied.", status.unapplied_slots),
        ]
        .into_iter()
        .chain(self.resources.iter().filter_map(|&(name, help, level)| Some((name, help, level?))))
        .try_for_each(|(name, help, level): (_, _, u64)| {
            ConstGauge::new(level).encode(encoder.encode_descriptor(
                name,
                help,
                None,
                MetricType::Gauge,
            )?)
        })
    }

    fn latencies(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        for (name, help, histogram) in [
            ("commit_latency_seconds", "From submitted to applied.", &self.stats.commit_latency),
            ("sync_latency_seconds", "A write to the log and its sync.", &self.stats.sync_latency),
        ] {
            let bucket = |(bound, count)| match bound {
                Duration::MAX => (f64::INFINITY, count),
                bound => (bound.as_secs_f64(), count),
            };
            let buckets: Vec<_> = histogram.buckets().map(bucket).collect();
            let (sum, count) = (histogram.sum().as_secs_f64(), histogram.count());
            (encoder.encode_descriptor(name, help, None, MetricType::Histogram)?)
                .encode_histogram::<NoLabelSet>(sum, count, &buckets, None)?;
        }
        Ok(())
    }

    fn traffic(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let stats = &self.stats;
        for (name, help, traffic) in [
            ("messages_sent", "Datagrams sent, retries included.", &stats.sent),
            ("messages_received", "Datagrams received and acted on.", &stats.received),
            ("messages_dropped", "Datagrams discarded by a drop or a limit.", &stats.dropped),
        ] {
            let counts =
                traffic.iter().map(|(kind, tally)| (kind, ConstCounter::new(tally.datagrams)));
            family(encoder, name, help, "type", counts)?;
        }
        let refused = [
            ("malformed", stats.malformed),
            ("unauthentic", stats.unauthentic),
            ("replayed", stats.replayed),
            ("unproven", stats.unproven),
            ("foreign", stats.foreign),
        ];
        let counts = refused.into_iter().map(|(reason, count)| (reason, ConstCounter::new(count)));
        family(encoder, "datagrams_refused", "Datagrams turned away.", "reason", counts)
    }

    fn peers(&self, encoder: &mut DescriptorEncoder) -> fmt::Result {
        let mut gauge = |name, help, measure: fn(&MemberStatus) -> Option<f64>| {
            let peers =
                self.status.members.iter().filter(|peer| peer.member.name != self.status.name);
            let levels = peers
                .filter_map(|peer| Some((&*peer.member.name, ConstGauge::new(measure(peer)?))));
            family(encoder, name, help, "peer", levels)
        };
        gauge("peer_reachable", "1 if it and this node hear each other.", |peer| {
            Some(peer.reachable.into())
        })?;
        gauge("peer_diverged", "1 if its digest has differed.", |peer| Some(peer.diverged.into()))?;
        gauge("peer_lag_slots", "How far it trails the furthest node.", |peer| {
            Some(peer.lag as f64)
        })?;
        gauge(
            "peer_rate_bytes_per_second",
            "The most that its path has lately delivered.",
            |peer| Some(peer.rate? as f64),
        )?;
        gauge("peer_loss_ratio", "The share of datagrams that its path lately lost.", |peer| {
            peer.loss
        })?;
        gauge("peer_round_trip_seconds", "Smoothed.", |peer| Some(peer.round_trip?.as_secs_f64()))
    }
}

/// Encodes a metric that has a sample for each value of one label.
fn family<'a>(
    encoder: &mut DescriptorEncoder,
    name: &str,
    help: &str,
    label: &str,
    samples: impl Iterator<Item = (&'a str, impl EncodeMetric)>,
) -> fmt::Result {
    let mut samples = samples.peekable();
    let Some((_, first)) = samples.peek() else { return Ok(()) };
    let mut family = encoder.encode_descriptor(name, help, None, first.metric_type())?;
    samples.try_for_each(|(value, sample)| sample.encode(family.encode_family(&[(label, value)])?))
}
