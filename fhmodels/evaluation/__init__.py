"""Questions about trees and models. The files here serve several of them."""
