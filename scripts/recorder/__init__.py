"""Records a release by running its programs. `scripts/record-release` starts it."""
