"""The operator's web console and its JSON API. See docs/console.md.

It runs in a process of its own and works on the server's store, as the commands do. ``app`` has the routes, ``guard``
and ``access`` decide who gets to them, and ``overview``, ``plant`` and ``signals`` gather what pages and API both show.
"""
