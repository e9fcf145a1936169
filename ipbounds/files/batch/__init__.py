"""The chunked, resumable job behind `ipbounds batch`."""
