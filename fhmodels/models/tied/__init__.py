"""Models of tied trees and their lengths."""
