//! Any hosts file names distinct nodes on distinct sockets, or is refused at one of its lines.

#![no_main]

use std::collections::BTreeSet;

use synod_fuzz::hosts;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match hosts::parse(bytes) {
        Ok(hosts) => {
            let voters = hosts.nodes.iter().filter(|node| !node.observer).count();
            assert!(!hosts.nodes.is_empty() && voters <= hosts::MAX_NODES);
            let mut sockets = BTreeSet::new();
            for node in &hosts.nodes {
                assert_eq!(hosts.find(&node.member.name), Some(node));
                for port in node.member.ports {
                    assert!(port != 0 && sockets.insert((&node.member.host, port)));
                }
            }
        }
        Err(error) => {
            let breaks = bytes.iter().filter(|byte| b"\r\n".contains(byte)).count();
            assert!((1..=breaks + 1).contains(&error.line) && !error.message.is_empty(), "{error}");
        }
    }
});
