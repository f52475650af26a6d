//! The published description of the API.

use crate::support::*;

#[tokio::test]
async fn the_published_openapi_document_is_the_one_that_is_served() {
    let fleet = fleet(&[]).await;
    let served = get(&fleet.admin, "/api/openapi.json").await;
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/openapi.json");
    let text = format!("{served:#}\n");
    if std::env::var_os("UPDATE_OPENAPI").is_some() {
        std::fs::write(path, &text).unwrap();
    }
    assert!(
        std::fs::read_to_string(path).unwrap() == text,
        "if the change is meant, run this with UPDATE_OPENAPI=1"
    );
    for reference in text.split("\"#/components/schemas/").skip(1) {
        let (name, _) = reference.split_once('"').unwrap();
        assert!(
            served["components"]["schemas"][name].is_object(),
            "{name} is referred to but not defined"
        );
    }
}
