urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-12-31'
  sdk: google-genai-sdk/3.12.0
  test: test_it.py::test_page[lost]
  model: gemini-3.8-flash
interactions:
- request:
    method: POST
    uri: http://127.0.0.1:34163/v1/models/gemini-3.8-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://example.com/lost"
              }
            ],
            "role": "user"
          }
        ],
        "tools": [
          {
            "urlContext": {}
          }
        ],
        "generationConfig": {}
      }
  response:
    status:
      code: 200
      message: OK
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "candidates": [
            {
              "content": {
                "role": "model",
                "parts": [
                  {
                    "text": "About https://example.com/lost"
                  }
                ]
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://example.com/lost"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 10,
            "candidatesTokenCount": 5,
            "totalTokenCount": 1015,
            "toolUsePromptTokenCount": 1000
          }
        }
version: 1
