//! The deployment guide, followed on hosts made of network and mount namespaces.
//!
//! The guide's commands are read from the guide and run as they stand. Only systemd and certbot are
//! missing. `systemctl` just notes its arguments, and the test then runs the unit's command as its
//! user. `certbot` runs its hook on a certificate that the test has made.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::harness::*;

mod containers;

const GUIDE: &str = include_str!("../../docs/deployment.md");
const UNIT: &str = include_str!("../../docs/synod@.service");

/// The blocks of code from `heading` on.
fn blocks(heading: &str) -> impl Iterator<Item = &'static str> + use<> {
    let (_, rest) = GUIDE.split_once(&format!("\n## {heading}\n")).expect(heading);
    rest.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap().1)
}

fn code(heading: &str) -> &'static str {
    blocks(heading).next().unwrap()
}

fn unit_setting(key: &str) -> &'static str {
    UNIT.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('=')).expect(key)
}

/// A shell on `node`'s host, whose system directories are those below `root`.
fn shell(root: &Path, node: &Node, script: &str) -> Command {
    let prelude = r#"
        for directory in etc var/lib usr/local/bin; do mount --bind $directory /$directory; done
        cd home
        sudo() { "$@"; }
        systemctl() { echo "$@" >> systemctl.log; }
        certbot() { RENEWED_LINEAGE=$PWD sh -ec "${*: -1}"; }
    "#;
    let mut command = Command::new("unshare");
    command.args(["--mount", "bash", "-euc", &[prelude, script].concat()]);
    command.current_dir(root.join(format!("{}-host", node.name)));
    command.env_clear().env("PATH", "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin");
    command
}

/// Three hosts with nothing installed, on one switch.
struct Site {
    cluster: Cluster,
    switch: Namespace,
}

impl Site {
    fn new() -> Site {
        let mut site = Site { cluster: Cluster::new(3), switch: Namespace::switch() };
        for index in 0..3 {
            let root = site.cluster.path(&format!("{}-host", site.cluster.nodes[index].name));
            for directory in ["etc/systemd/system", "var/lib", "usr/local/bin", "home"] {
                fs::create_dir_all(root.join(directory)).unwrap();
            }
            for (name, text) in [
                ("etc/passwd", "root:x:0:0::/:/bin/sh\n"),
                ("etc/group", "root:x:0:\n"),
                ("etc/login.defs", ""),
                ("etc/hosts", ""),
                ("etc/nsswitch.conf", "hosts: files\n"),
                ("home/synod@.service", UNIT),
            ] {
                fs::write(root.join(name), text).unwrap();
            }
            std::os::unix::fs::symlink(synod().get_program(), root.join("home/synod")).unwrap();
            let node = &mut site.cluster.nodes[index];
            node.namespace = Some(Namespace::new());
            node.data = root.join("var/lib/synod").join(node.name);
            node.hosts_file = root.join("etc/synod/hosts.toml");
            node.http_port = 7180;
        }
        site
    }

    /// Gives the first nodes these addresses on the switch.
    fn connect(&self, addresses: &[&str]) {
        for (node, address) in self.cluster.nodes.iter().zip(addresses) {
            host(node).plug("eth0", address, &self.switch);
        }
    }

    #[track_caller]
    fn run(&self, node: &Node, script: &str) -> Finished {
        node.at_home(|| run(&mut shell(&self.cluster.path(""), node, script), ""))
    }

    /// Runs `init` at alice's, copies what it wrote to the others, and installs every node.
    fn install(&self, init: &str) {
        let alice = &self.cluster.nodes[0];
        let copy =
            "for name in bob carol; do cp -p hosts.toml cluster.key ../../$name-host/home; done";
        self.run(alice, &format!("PATH=.:$PATH\n{init}\n{copy}")).succeeded();
        for node in &self.cluster.nodes {
            let script = code("Install each node").replace("alice", node.name);
            let finished = self.run(node, &format!("{script}\ncat systemctl.log")).succeeded();
            assert_eq!(finished.stdout, format!("enable --now synod@{}\n", node.name));
            host(node).firewall(
                "table inet guide { chain input { type filter hook input priority 0; policy drop; \
                 iif lo accept; udp dport 7101-7103 accept; meta l4proto ipv6-icmp accept; \
                 tcp dport 7180 accept; tcp sport 7180 accept; }; }",
            );
        }
    }

    /// What systemd would run for `node`.
    fn service(&self, node: &Node) -> Command {
        let [user, state, mode, start] =
            ["User", "StateDirectory", "StateDirectoryMode", "ExecStart"].map(unit_setting);
        let script = format!(
            "install -d -o {user} -g {user} -m {mode} /var/lib/{state}\ncd /\n\
             exec setpriv --reuid {user} --regid {user} --clear-groups --no-new-privs {start}"
        );
        shell(&self.cluster.path(""), node, &script.replace("%i", node.name))
    }

    fn start_all(&self) {
        for node in &self.cluster.nodes {
            node.start_with(&mut self.service(node));
        }
    }

    fn try_it(&self) {
        self.cluster.wait_until_formed();
        for node in &self.cluster.nodes {
            self.run(node, &code("Try it").replace("alice", node.name)).succeeded();
        }
        assert_eq!(texts(&self.cluster.agree()), ["hello"; 3]);
    }

    fn try_it_and_do_without_alice(&self) {
        self.try_it();
        self.cluster.nodes[0].stop();
        self.cluster.nodes[2].tweet("between bob and carol");
    }

    /// Takes each host through the guide's steps for HTTPS, with the authority in `ca.pem`.
    fn serve_https(&self) {
        let [certbot, lines, restart] = blocks("Serve HTTPS").take(3).collect::<Vec<_>>()[..]
        else {
            panic!("the guide has three steps for HTTPS")
        };
        let (authority, nodes) =
            (Authority::new(&self.cluster.path("ca.pem")), &self.cluster.nodes);
        let (mut hosts, mut names) =
            (fs::read_to_string(&nodes[0].hosts_file).unwrap(), String::new());
        for (node, last) in nodes.iter().zip(1..) {
            let first = format!("name = \"{}\"\n", node.name);
            hosts = hosts.replace(&first, &(first.clone() + &lines.replace("alice", node.name)));
            names += &format!("192.0.2.{last} {}.example.org\n", node.name);
        }
        for node in nodes {
            let file = |path: &str| self.cluster.path(&format!("{}-host/{path}", node.name));
            let name = format!("{}.example.org", node.name);
            authority.issue_for(&name, &file("home/fullchain.pem"), &file("home/privkey.pem"));
            fs::write(file("etc/hosts"), &names).unwrap();
            self.run(node, &certbot.replace("alice", node.name)).succeeded();
            fs::write(&node.hosts_file, &hosts).unwrap();
            let script = restart.replace("alice", node.name) + "tail -n 1 systemctl.log";
            assert_eq!(self.run(node, &script).stdout, format!("restart synod@{}\n", node.name));
            node.stop();
            node.start_with(&mut self.service(node));
        }
    }
}

fn host(node: &Node) -> &Namespace {
    node.namespace.as_ref().unwrap()
}

const ADDRESSES: [&str; 3] = ["192.0.2.1/24", "192.0.2.2/24", "192.0.2.3/24"];
const INIT: &str = "Write the hosts file and the key";

#[test]
#[ignore = "needs root, ip, nft and systemd-analyze"]
fn three_hosts_set_up_by_the_guide_serve_a_person_over_https_with_one_down() {
    let site = Site::new();
    site.connect(&ADDRESSES);
    site.install(code(INIT));
    let verify = "systemd-analyze verify --man=no /etc/systemd/system/synod@alice.service";
    assert_eq!(site.run(&site.cluster.nodes[0], verify).succeeded().stderr, "");
    site.start_all();
    site.try_it();
    site.serve_https();

    let [alice, bob, carol] = site.cluster.first();
    let invitation = site.run(carol, &code("Invite people").replace("alice", "carol")).succeeded();
    let link = invitation.stdout.split_whitespace().find(|word| word.contains("#token=")).unwrap();
    assert!(link.starts_with("https://carol.example.org:7180/#token="), "{link}");
    fs::write(site.cluster.path("carol-host/home/dana.link"), link).unwrap();
    alice.kill();
    let tweet = blocks("Invite people").nth(1).unwrap();
    site.run(carol, &format!("export SYNOD_CA=../../ca.pem\n{tweet}")).succeeded();
    let last = bob.log().pop().unwrap();
    assert_eq!([&last["author"], &last["text"]], ["dana", "hello from dana"]);
}

#[test]
#[ignore = "needs root, ip and nft"]
fn hosts_with_only_ipv6_form_a_cluster() {
    let site = Site::new();
    site.connect(&["2001:db8::1/64", "2001:db8::2/64", "2001:db8::3/64"]);
    site.install(&code(INIT).replace("192.0.2.", "2001:db8::"));
    site.start_all();
    site.try_it_and_do_without_alice();
}

#[test]
#[ignore = "needs root, ip and nft"]
fn a_host_behind_nat_is_told_to_set_bind_and_then_joins() {
    let site = Site::new();
    let [_, _, carol] = site.cluster.first();
    site.connect(&ADDRESSES[..2]);
    let (router, home_network) = (Namespace::new(), Namespace::switch());
    router.plug("outside", ADDRESSES[2], &site.switch);
    router.plug("inside", "198.51.100.1/24", &home_network);
    router.inside(|| fs::write("/proc/sys/net/ipv4/ip_forward", "1")).unwrap();
    router.firewall(
        "table ip nat {
            chain forward_ports {
                type nat hook prerouting priority dstnat
                iifname outside udp dport 7101-7103 dnat to 198.51.100.2
            }
            chain scramble_sources {
                type nat hook postrouting priority srcnat
                oifname outside masquerade fully-random
            }
        }",
    );
    host(carol).plug("eth0", "198.51.100.2/24", &home_network);
    host(carol).ip("route add default via 198.51.100.1");
    site.install(code(INIT));

    carol.spawn(&mut site.service(carol));
    carol.exited().failed_with(&["192.0.2.3", "bind"]);
    // Her table is the file's last.
    let hosts = fs::read_to_string(&carol.hosts_file).unwrap() + code("Other networks");
    fs::write(&carol.hosts_file, hosts).unwrap();
    site.start_all();
    site.try_it_and_do_without_alice();
}

#[test]
#[ignore = "needs root, ip and nft"]
fn a_name_that_resolves_late_and_then_moves_is_followed() {
    let site = Site::new();
    let [alice, bob, carol] = site.cluster.first();
    site.connect(&ADDRESSES);
    site.install("synod init alice=192.0.2.1 bob=192.0.2.2 carol=carol.test");
    let resolve = |node: &Node, address: &str| {
        site.run(node, &format!("echo {address} carol.test > /etc/hosts")).succeeded();
    };
    resolve(carol, "192.0.2.3");
    site.start_all();
    alice.wait_for("the name is unknown", |servers| {
        servers["warnings"].to_string().contains("carol.test")
    });
    [alice, bob].into_iter().for_each(|node| resolve(node, "192.0.2.3"));
    site.cluster.wait_until_formed();

    carol.stop();
    host(carol).ip("address flush dev eth0");
    host(carol).ip("address add 192.0.2.33/24 dev eth0");
    [alice, bob, carol].into_iter().for_each(|node| resolve(node, "192.0.2.33"));
    carol.start_with(&mut site.service(carol));
    site.try_it_and_do_without_alice();
}

/// Installs three nodes, of which carol is named `carol.test`. She resolves that by `own_hosts`.
fn with_carol_by_name(own_hosts: &str) -> Site {
    let site = Site::new();
    site.connect(&ADDRESSES);
    site.install("synod init alice=192.0.2.1 bob=192.0.2.2 carol=carol.test");
    for (node, lines) in site.cluster.nodes.iter().zip([CAROL, CAROL, own_hosts]) {
        let script = format!("echo multi on > /etc/host.conf; echo '{lines}' > /etc/hosts");
        site.run(node, &script).succeeded();
    }
    site.start_all();
    site
}

const CAROL: &str = "192.0.2.3 carol.test";

#[test]
#[ignore = "needs root, ip and nft"]
fn a_host_whose_own_name_also_maps_to_loopback_joins() {
    with_carol_by_name(&format!("127.0.1.1 carol.test\n{CAROL}")).try_it();
}

#[test]
#[ignore = "needs root, ip and nft"]
fn a_host_whose_own_name_maps_only_to_loopback_joins() {
    with_carol_by_name("127.0.1.1 carol.test").try_it();
}

#[test]
#[ignore = "needs root, ip and nft"]
fn a_running_node_listens_again_when_its_own_address_changes() {
    let site = with_carol_by_name(CAROL);
    let [_, _, carol] = site.cluster.first();
    site.cluster.wait_until_formed();
    host(carol).ip("address flush dev eth0");
    host(carol).ip("address add 192.0.2.33/24 dev eth0");
    carol.wait_for("she says what is wrong", |servers| {
        servers["warnings"].to_string().contains("cannot follow this node's name")
    });
    for node in &site.cluster.nodes {
        site.run(node, "echo 192.0.2.33 carol.test > /etc/hosts").succeeded();
    }
    site.try_it();
}
