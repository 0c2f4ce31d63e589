"""The loop's input: `inbox.Inbox` takes new reports, and `history.History` keeps them."""
