"""What the benchmark compares the estimators with. Each gives a bare tune: none is selectable."""
