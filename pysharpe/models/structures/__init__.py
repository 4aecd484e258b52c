"""Boolean structures over components: block diagrams, fault trees and reliability graphs."""
