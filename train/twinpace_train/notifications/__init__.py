"""The store's notices on their way to people, through Apprise. See docs/notifications.md."""
