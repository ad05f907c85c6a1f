//! Guessing what a misspelt word was meant to be.

/// The end of an error message that offers the candidate nearest to `typed`, if one is near.
pub fn did_you_mean<'a>(
    typed: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<String> {
    let typed = typed.to_lowercase();
    let length = typed.chars().count();
    let distance = |candidate: &str| match candidate.to_lowercase() {
        whole if length >= 3 && whole.starts_with(&typed) => 1,
        whole => strsim::osa_distance(&typed, &whole),
    };
    let (edits, nearest) = candidates
        .into_iter()
        .map(|candidate| (distance(candidate), candidate))
        .min_by_key(|&(edits, _)| edits)?;
    (edits <= (length / 3).clamp(1, 2)).then(|| format!("did you mean `{nearest}`?"))
}
