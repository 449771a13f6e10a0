"""Models with Routes: route generation proposes a point, and the checker judges it on the routes that matter."""
