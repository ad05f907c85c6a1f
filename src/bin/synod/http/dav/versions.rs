//! ETags and sync tokens.
//!
//! Both are an index of the log, which is the same at every node, so an app can go on at another
//! node where it left off. Both also name the cluster: a restore founds a new one, in which the
//! indexes after the backup are used again for other changes.

const TOKEN_SCHEME: &str = "urn:x-synod:sync:";

#[derive(Clone, Copy)]
pub(super) struct Versions {
    cluster: u64,
}

impl Versions {
    pub fn of_cluster(cluster: u64) -> Versions {
        Versions { cluster }
    }

    pub fn etag(self, index: u64) -> String {
        format!("\"{}\"", self.name(index))
    }

    pub fn token(self, index: u64) -> String {
        format!("{TOKEN_SCHEME}{}", self.name(index))
    }

    /// The indexes among a header's ETags. A proxy that compresses marks ETags as weak, with `W/`.
    pub fn read_etags(self, header: &str) -> Vec<u64> {
        let bare = header.split(',').map(|it| it.trim().trim_start_matches("W/").trim_matches('"'));
        bare.filter_map(|name| self.index(name)).collect()
    }

    pub fn read_token(self, token: &str) -> Option<u64> {
        self.index(token.strip_prefix(TOKEN_SCHEME)?)
    }

    fn name(self, index: u64) -> String {
        format!("{:x}-{index}", self.cluster)
    }

    fn index(self, name: &str) -> Option<u64> {
        let index = name.split_once('-')?.1.parse().ok()?;
        (name == self.name(index)).then_some(index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_another_cluster_gave_out_means_nothing() {
        let (ours, theirs) = (Versions::of_cluster(0xabc), Versions::of_cluster(0xdef));
        let header = format!("{}, W/{}, {}, \"x\"", ours.etag(1), ours.etag(2), theirs.etag(3));
        assert_eq!(ours.read_etags(&header), [1, 2]);
        assert_eq!(ours.read_token(&ours.token(7)), Some(7));
        assert_eq!(ours.read_token(&theirs.token(7)), None);
    }
}
