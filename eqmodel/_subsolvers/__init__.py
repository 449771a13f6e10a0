"""The subproblems of the gap methods: closed forms, small QPs and Ipopt."""
