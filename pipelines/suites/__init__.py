"""`quarterhour suites`: the gate as a Great Expectations project that somebody else can run."""
