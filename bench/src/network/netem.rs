//! The links in the kernel.
//!
//! Each site has a modem, which is a namespace that bridges it to the hub and holds its queues. On
//! the site's own device they would push back on its sockets, which a distant queue cannot do.
//! The hub forwards, through one netem for each path.

use anyhow::{Context, Result};

use super::{Counts, DEVICE, Emulator, Links, Namespace, peer_address};

pub fn is_available() -> Result<bool> {
    Ok(Namespace::new()?.run("tc qdisc add dev lo root netem").is_ok())
}

pub struct Netem {
    modems: Vec<Namespace>,
}

impl Netem {
    pub fn new(links: &Links, hub: &Namespace, sites: &[Namespace]) -> Result<Netem> {
        hub.enter(|| Ok(std::fs::write("/proc/sys/net/ipv4/ip_forward", "1")?))?;
        let mut modems = Vec::new();
        for (number, site) in sites.iter().enumerate() {
            modems.push(connect(links, hub, site, number)?);
            delay_paths_to(links, hub, number)?;
        }
        Ok(Netem { modems })
    }
}

impl Emulator for Netem {
    fn uplink(&self, site: usize) -> Result<Counts> {
        let report = self.modems[site].run("tc -statistics -json qdisc show dev uplink")?;
        let report: serde_json::Value = serde_json::from_str(&report)?;
        let count = |name| report[0][name].as_u64().with_context(|| format!("tc gave no {name}"));
        Ok(Counts { offered: count("packets")? + count("drops")?, overflowed: count("drops")? })
    }
}

/// Returns the site's modem.
fn connect(links: &Links, hub: &Namespace, site: &Namespace, number: usize) -> Result<Namespace> {
    let (modem, gateway) = (Namespace::new()?, format!("10.77.{number}.1"));
    modem.wire("downlink", site, DEVICE)?;
    modem.wire("uplink", hub, &format!("site{number}"))?;
    modem.run("ip link add name modem up type bridge")?;
    for (device, rate) in [("uplink", Some(links.uplink)), ("downlink", links.downlink(number))] {
        modem.run(&format!("ip link set dev {device} master modem"))?;
        if let Some(rate) = rate {
            let bytes = |seconds: f64| (rate / 8.0 * seconds).max(3000.0) as u64;
            let (burst, limit) = (bytes(0.001), bytes(links.queue(number).as_secs_f64()));
            // The rate is to count from the IP header on, and tbf counts Ethernet's 14 bytes too.
            let shape = format!("stab overhead -14 tbf rate {rate}bit burst {burst} limit {limit}");
            modem.run(&format!("tc qdisc add dev {device} root {shape}"))?;
        }
    }
    hub.run(&format!("ip address add {gateway}/24 dev site{number}"))?;
    site.run(&format!("ip address add {}/24 dev {DEVICE}", peer_address(number)))?;
    site.run(&format!("ip route add 10.77.0.0/16 via {gateway}"))?;
    // Otherwise a run of segments would travel, and be lost, as one packet.
    site.run(&format!("ip link set dev {DEVICE} gso_max_segs 1"))?;
    Ok(modem)
}

fn delay_paths_to(links: &Links, hub: &Namespace, to: usize) -> Result<()> {
    let tc = |verb, rest: &str| hub.run(&format!("tc {verb} dev site{to} {rest}"));
    tc("qdisc add", "root handle 1: htb")?;
    for from in (0..links.sites()).filter(|&from| from != to) {
        let (class, source) = (format!("1:{}", from + 1), peer_address(from));
        let (delay, loss) = (links.round_trips[from][to].as_micros() / 2, links.loss * 100.0);
        tc(
            "class add",
            &format!("parent 1: classid {class} htb rate 20gbit burst 10m cburst 10m"),
        )?;
        tc(
            "qdisc add",
            &format!("parent {class} netem limit 1000000 delay {delay}us loss {loss}%"),
        )?;
        tc("filter add", &format!("protocol ip u32 match ip src {source} flowid {class}"))?;
    }
    Ok(())
}
