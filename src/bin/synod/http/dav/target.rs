//! The tree under `/dav/`, and the paths in it.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// What is escaped in a segment. Apps name files after UIDs, and most leave a UID's `@` as it is.
const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'@');

/// What a path names.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Target {
    /// `/dav/`
    Root,
    /// `/dav/principals/`
    Principals,
    /// `/dav/principals/NAME/`. A principal is WebDAV's word for a user.
    Principal(String),
    /// `/dav/calendars/`, which lists the calendars of whoever asks.
    Home,
    /// `/dav/calendars/NAME/`
    Calendar(String),
    /// `/dav/calendars/OWNER/NAME`: an appointment, or a series with its exceptions.
    Object { owner: String, name: String },
}

impl Target {
    pub fn parse(path: &str) -> Option<Target> {
        let decode = |segment| percent_decode_str(segment).decode_utf8().ok();
        let segments = path.split('/').filter(|segment| !segment.is_empty());
        let segments = segments.map(decode).collect::<Option<Vec<_>>>()?;
        Some(match segments.iter().map(AsRef::as_ref).collect::<Vec<&str>>()[..] {
            ["dav"] => Target::Root,
            ["dav", "principals"] => Target::Principals,
            ["dav", "principals", user] => Target::Principal(user.into()),
            ["dav", "calendars"] => Target::Home,
            ["dav", "calendars", owner] => Target::Calendar(owner.into()),
            ["dav", "calendars", owner, name] if !matches!(name, "." | "..") => {
                Target::Object { owner: owner.into(), name: name.into() }
            }
            _ => return None,
        })
    }

    /// Reads a link that an app got from [`Target::href`], and has perhaps made a whole URL of.
    pub fn from_href(href: &str, prefix: &str) -> Option<Target> {
        let path = match href.split_once("://").filter(|_| !href.starts_with('/')) {
            Some((_scheme, rest)) => &rest[rest.find('/')?..],
            None => href,
        };
        path.strip_prefix(prefix).and_then(Target::parse).or_else(|| Target::parse(path))
    }

    pub fn href(&self, prefix: &str) -> String {
        let encode = |segment| utf8_percent_encode(segment, ESCAPED);
        match self {
            Target::Root => format!("{prefix}/dav/"),
            Target::Principals => format!("{prefix}/dav/principals/"),
            Target::Principal(user) => format!("{prefix}/dav/principals/{}/", encode(user)),
            Target::Home => format!("{prefix}/dav/calendars/"),
            Target::Calendar(owner) => format!("{prefix}/dav/calendars/{}/", encode(owner)),
            Target::Object { owner, name } => {
                format!("{prefix}/dav/calendars/{}/{}", encode(owner), encode(name))
            }
        }
    }

    pub fn owner_mut(&mut self) -> Option<&mut String> {
        match self {
            Target::Root | Target::Principals | Target::Home => None,
            Target::Principal(owner) | Target::Calendar(owner) | Target::Object { owner, .. } => {
                Some(owner)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_comes_back_from_its_link() {
        for name in ["a@b.ics", "a/b c+d%20.ics", "会議?#&<>.ics", "http://example.org/1"] {
            let target = Target::Object { owner: "प्रिया".into(), name: name.into() };
            for prefix in ["", "/synod", "/dav"] {
                let href = target.href(prefix);
                assert_eq!(Target::from_href(&href, prefix).as_ref(), Some(&target), "{href}");
                let url = format!("https://example.org:8443{href}");
                assert_eq!(Target::from_href(&url, prefix).as_ref(), Some(&target), "{url}");
            }
        }
    }

    #[test]
    fn other_paths_name_nothing() {
        for path in ["/", "/dav/x", "/dav/calendars/a/b/c", "/dav/calendars/a/..", "/dav/%ff"] {
            assert_eq!(Target::parse(path), None, "{path}");
        }
    }
}
