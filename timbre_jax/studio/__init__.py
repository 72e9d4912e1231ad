"""Local web pages: the studio, and the page that participants of a listening test see."""
