"""Boolean structures: the one engine behind block diagrams, fault trees and reliability graphs. True is failed."""
